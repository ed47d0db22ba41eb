import { expect, test } from "vitest";
import { recordOf } from "../../../../codecs/core/header-lines.ts";
import { merged, withoutEchoes } from "../../../../codecs/core/metadata.ts";
import { HeaderEdits } from "../../../../codecs/protocols/http/header-edits.ts";
import { EVERY_HEADER } from "../../../../codecs/protocols/http/header-filter.ts";
import {
  addMetadataHeaders,
  addRpcMetadata,
  linesOfMetadata,
  metadataOfHeaders,
} from "../../../../codecs/protocols/http/metadata.ts";

const of = (...lines) => metadataOfHeaders(recordOf(lines), EVERY_HEADER);

test("to a module, metadata is a Map of joined values", () => {
  const metadata = of("a", "1", "k-bin", "AQ, Ag", "a", "2");
  expect(metadata).toBeInstanceOf(Map);
  expect([...metadata]).toEqual([
    ["a", Buffer.from("1, 2")],
    ["k-bin", Buffer.of(1, 2)],
  ]);
  expect(linesOfMetadata(metadata)).toEqual(["a", "1", "a", "2", "k-bin", "AQ==", "k-bin", "Ag=="]);
  expect(linesOfMetadata(metadata.set("a", Buffer.from("3"))).slice(0, 3)).toEqual(["a", "3", "k-bin"]);
  expect(linesOfMetadata(new Map([["a", Buffer.from("1, 2")]]))).toEqual(["a", "1, 2"]);
});

test("a key in both the head and the trailers keeps both values, and the later where only one fits", () => {
  const both = merged(of("a", "1", "b", "same"), of("a", "2", "b", "same"));
  expect(linesOfMetadata(both)).toEqual(["a", "1", "a", "2", "b", "same"]);
  expect(String(both.get("a"))).toBe("2");
});

test("an echoed value is dropped, whether it comes back joined or among others", () => {
  const request = of("a", "1", "a", "2");
  expect(withoutEchoes(of("a", "1, 2"), request).size).toBe(0);
  expect(linesOfMetadata(withoutEchoes(of("a", "2", "a", "3", "a", "4"), request))).toEqual(["a", "3", "a", "4"]);
});

test("values stay apart between two bridges, unless trpc-trans-info says otherwise", () => {
  const lines = [];
  addMetadataHeaders(lines, of("a", "1", "a", "2"), EVERY_HEADER);
  expect(linesOfMetadata(of(...lines))).toEqual(["a", "1", "a", "2"]);
  expect(linesOfMetadata(of(...lines, "a", "3"))).toEqual(["a", "1, 2"]);
});

test("if a header cannot hold one of a key's values, they all go in trpc-trans-info", () => {
  expect(addRpcMetadata([], of("a", "1", "a", "\xff"))).toEqual(["trpc-trans-info", `{"a":"${btoa("1, \xff")}"}`]);
});

test("what Node has dropped or joined as a cookie does not come back from the lines", () => {
  const headers = { a: "1, 2", referer: "x,y", cookie: "c=1,2; d=3" };
  const lines = ["A", "1", "referer", "x,y", "referer", "z", "cookie", "c=1,2", "cookie", "d=3", "a", "2"];
  const expected = ["a", "1", "a", "2", "referer", "x,y", "cookie", "c=1,2; d=3"];
  expect(linesOfMetadata(metadataOfHeaders(headers, EVERY_HEADER, false, lines))).toEqual(expected);
  const edits = new HeaderEdits(headers, lines);
  expect([edits.lines, edits.getAll("a"), edits.getAll("cookie")]).toEqual([expected, ["1", "2"], ["c=1,2; d=3"]]);
});
