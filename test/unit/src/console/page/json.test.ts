import fc from "fast-check";
import { expect, test } from "vitest";
import { compactJson, indentedJson } from "../../../../../src/console/page/json.ts";

test("JSON is laid out as JSON.stringify would", () =>
  fc.assert(
    fc.property(fc.jsonValue({ maxDepth: 4 }), (value) => {
      const [compact, indented] = [JSON.stringify(value), JSON.stringify(value, undefined, 2)];
      expect([indentedJson(compact), compactJson(indented)]).toEqual([indented, compact]);
    }),
    { seed: 8 },
  ));

test("but 64-bit numbers keep their digits", () =>
  expect(indentedJson('{"id":9007199254740993}')).toBe('{\n  "id": 9007199254740993\n}'));
