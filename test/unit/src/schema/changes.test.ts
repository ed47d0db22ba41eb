import { expect, test } from "vitest";
import { namedMethods } from "../../../../src/config/schema-needs.ts";
import { withoutPauses } from "../../../../src/files/pace.ts";
import { breakingChanges } from "../../../../src/schema/changes.ts";
import { loadRepository, protoOf } from "../../../support/repository.ts";

const BEFORE = protoOf(
  "a",
  `message M { string id = 1; repeated Item items = 2; map<string, Kind> kinds = 3; M next = 4; }
  message Item { int32 count = 1; }
  message Unused { int32 a = 1; }
  enum Kind { NONE = 0; BIG = 1; }
  service S { rpc Do(M) returns (M); rpc Old(M) returns (M); rpc Inner(Unused) returns (Unused); }`,
);

function changesTo(text, before = BEFORE) {
  const [old, next] = [before, text].map((each) => loadRepository({ "a.proto": each }).schema);
  return withoutPauses(breakingChanges(old, next, namedMethods(["*", "!a.S/Inner"], [])))?.replace(/^.*?: /, "");
}

test.each([
  ["rpc Old(M) returns (M);", "", "/a.S/Old is removed"],
  ["id = 1", "id = 9", "the number of a.M.id changes from 1 to 9"],
  ["int32 count", "int64 count", "the type of a.Item.count changes from int32 to int64"],
  ["int32 count", "string label", "the type of a.Item.count changes from int32 to string"],
  ["repeated Item", "Item", "the type of a.M.items changes from repeated a.Item to a.Item"],
  ["<string,", "<bool,", "the type of a.M.kinds changes from map<string, enum a.Kind> to map<bool, enum a.Kind>"],
  ["BIG = 1", "BIG = 2", "the number of a.Kind.BIG changes from 1 to 2"],
  ["Do(M)", "Do(stream M)", "the kind of /a.S/Do changes from unary to client streaming"],
  ["Old(M) returns (M)", "Old(M) returns (Item)", "the reply of /a.S/Old changes from a.M to a.Item"],
  ["M next = 4;", "M next = 4; bool added = 5;", undefined],
  ["int32 a = 1", "bytes a = 2", undefined],
  ["rpc Inner(Unused) returns (Unused);", "", undefined],
])("%s becomes %j", (from, to, warning) => expect(changesTo(BEFORE.replace(from, to))).toBe(warning));

test("each change is named, up to a hundred", () => {
  const wide = (type) =>
    BEFORE.replace("int32 count = 1;", Array.from({ length: 103 }, (_, n) => `${type} f${n} = ${n + 1};`).join(""));
  const named = changesTo(wide("string"), wide("bool")).split("; ");
  expect([named.length, named.at(-1)]).toEqual([101, "and 3 more"]);
});
