import { fromBinary, fromJson, toBinary, toJson } from "@bufbuild/protobuf";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { querySerializer } from "../../codecs/formats/form/serializer.ts";
import { jsonOf } from "../support/arbitrary-json.ts";
import { dataPath } from "../support/files.ts";
import { load, options, parse, print, typeOf } from "../support/schema.ts";
import { BINARY_WORDS, damaged, forAll, PATIENT, unlessFailed, unlessRefused } from "./damage.ts";

const sink = typeOf(load(dataPath("protos/kitchen")), "kitchen.Sink");
const { descriptor, registry } = sink;
const meaning = (bytes) => toJson(descriptor, fromBinary(descriptor, bytes), { registry });
/** protobuf-es puts its own host into the URL of an Any. */
const withBareTypes = (json) =>
  JSON.parse(JSON.stringify(json), (key, value) => (key === "@type" ? String(value).split("/").at(-1) : value));
/** Of a few fields only, so that an edit does not nearly always meet a string. */
const sinks = fc
  .tuple(jsonOf(descriptor, registry, 2), fc.noBias(fc.nat(20)))
  .map(([json, from]) => Object.fromEntries(Object.entries(json).slice(from, from + 3)));
const samples = fc.noBias(fc.constantFrom(...fc.sample(sinks, { seed: 1, numRuns: 300 })));
const JSON_WORDS =
  String.raw`{ } [ ] , : " \ \u \ud800 \u0000 \" - + . e E-400 e400 0 00 9007199254740993 null true "NaN" "__proto__": "@type": {} [] "" s Z = _`.split(
    " ",
  );

describe("damaged", PATIENT, () => {
  test("JSON of every kind of field is refused, or is JSON and is read as protobuf-es reads it", () => {
    let compared = 0;
    forAll(
      20,
      damaged(
        samples.map((json) => JSON.stringify(json)),
        JSON_WORDS,
        2,
      ),
      (text) => {
        const bytes = unlessRefused(() => parse(sink, text));
        if (bytes === undefined || /^\s*$/.test(text)) return;
        const json = JSON.parse(text);
        // JSON.parse rounds long integers, which we read exactly, and protobuf-es drops a key named __proto__.
        const theirs = /[:,[]\s*-?(\d{16}|[\d.]+e\+?\d\d)|__proto__/i.test(text)
          ? undefined
          : unlessFailed(() => fromJson(descriptor, json, { registry }));
        if (theirs === undefined) return;
        compared++;
        expect(withBareTypes(meaning(bytes))).toEqual(withBareTypes(meaning(toBinary(descriptor, theirs))));
      },
    );
    expect(compared).toBeGreaterThan(0);
  });

  test("JSON is refused even where it is only skipped", () => {
    forAll(
      10,
      damaged(
        samples.map((json) => JSON.stringify({ unknown: json })),
        JSON_WORDS,
        2,
      ),
      (text) => {
        if (unlessRefused(() => parse(sink, text, "standard")) && /\S/.test(text)) JSON.parse(text);
      },
    );
  });

  test("protobuf is refused, or printed as JSON that we read back to the same", () => {
    let compared = 0;
    const encoded = samples.map((json) => parse(sink, JSON.stringify(json)));
    forAll(20, damaged(encoded, BINARY_WORDS, 2), fc.constantFrom("trpc", "standard"), (bytes, preset) => {
      const text = unlessRefused(() => print(sink, bytes, preset));
      if (text === undefined) return;
      compared++;
      expect(JSON.parse(print(sink, parse(sink, text), preset))).toEqual(JSON.parse(text));
    });
    expect(compared).toBeGreaterThan(0);
  });
});

describe("binding", PATIENT, () => {
  const bind = (query, preset) => querySerializer.toProtobuf(Buffer.from(query), sink, options(preset));
  const text = fc.oneof(
    fc.string({ unit: "binary" }),
    fc.array(fc.constantFrom(...JSON_WORDS, "&", "%", "a_bool")).map((words) => words.join("")),
  );

  /** A mask may name a field such as `line_1`, which a backend takes and JSON cannot spell. */
  const hasUnspeltMask = (bytes) =>
    fromBinary(descriptor, bytes).updateMask?.paths.some((path) => /_(?![a-z])/.test(path));

  test("a mask's path that JSON cannot spell goes on as it is", () => {
    expect(fromBinary(descriptor, bind("update_mask=line_1")).updateMask.paths).toEqual(["line_1"]);
  });

  test("any text reaches its own field as it is, and no other", () => {
    forAll(
      3,
      text,
      text.filter((key) => !/]|^__proto__$/.test(key)),
      fc.array(text, { minLength: 1, maxLength: 3 }),
      (value, key, tags) => {
        const pairs = [
          ["aString", value],
          [`labels[${key}]`, value],
          ["wrapped_text", value],
          ...tags.map((tag) => ["box.inner.tags", tag]),
        ];
        expect(meaning(bind(String(new URLSearchParams(pairs))))).toEqual({
          ...(value && { aString: value }),
          labels: { [key]: value },
          wrappedText: value,
          box: { inner: { tags } },
        });
      },
    );
  });

  test("a value for any field is refused, or sets that field alone", () => {
    const value = fc.oneof(
      text,
      damaged(fc.constantFrom('{"w":1}', "[1]", "1", "1s", '{},"a_bool":true'), JSON_WORDS).map(String),
    );
    forAll(10, fc.noBias(fc.constantFrom(...descriptor.fields)), value, (field, given) => {
      const bytes = unlessRefused(() => bind(`${field.name}=${encodeURIComponent(given)}`));
      if (bytes && !(field.name === "update_mask" && hasUnspeltMask(bytes)))
        expect([[], [field.jsonName]]).toContainEqual(Object.keys(JSON.parse(print(sink, bytes, "standard"))));
    });
  });

  test("a damaged query is refused, or gives a sound message", () => {
    const queries = fc.constantFrom(
      "box.inner.w=1&box.tags[]=a&box.tags[1]=b&labels[k]=v&boxes_by_id[7].h=2",
      "since=2024-03-01T12:00:00Z&wait=1.5s&updateMask=a.bC,d&colour=COLOUR_RED&numbers=-1&numbers=2",
      'crate.w=1&extra={"a":[1]}&anything=null&some_bytes=AP8Q&blobs:file=AA&wrapped_flag=t',
    );
    const words = "& = . [ ] [] % %ff %00 %5B + :file __proto__ constructor word= box= inner.".split(" ");
    forAll(10, damaged(queries, words), fc.constantFrom("trpc", "rest"), (query, preset) => {
      const bytes = unlessRefused(() => bind(query, preset));
      if (bytes && !hasUnspeltMask(bytes)) expect(() => JSON.parse(print(sink, bytes))).not.toThrow();
    });
  });
});
