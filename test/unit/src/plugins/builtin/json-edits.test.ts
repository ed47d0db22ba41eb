import fc from "fast-check";
import { expect, test } from "vitest";
import { JsonText } from "../../../../../src/plugins/builtin/trpc-gateway/edit/json.ts";
import { parsePlace } from "../../../../../src/plugins/builtin/trpc-gateway/edit/json-path.ts";
import { AS_WRITTEN } from "../../../../../src/plugins/builtin/trpc-gateway/edit/spelling.ts";

const name = fc.constantFrom("a", "b", "é", 'q"', "a.b");
const { object } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 3 },
    fc.integer(),
    fc.string({ unit: fc.constantFrom(...'"\\{},:好') }),
    fc.constant(null),
    tie("object"),
  ),
  object: fc.dictionary(name, tie("value"), { noNullPrototype: true }),
}));
const names = fc.array(name, { minLength: 1, maxLength: 3 });
const isObject = (value) => typeof value === "object" && value !== null;

/** The same edits on parsed values. */
function edit(target, [first, ...rest], value) {
  if (rest.length === 0)
    return value === undefined ? Reflect.deleteProperty(target, first) : Object.assign(target, { [first]: value });
  if (value !== undefined && !isObject(target[first])) target[first] = {};
  return isObject(target[first]) && edit(target[first], rest, value);
}

test("edits of the text agree with edits of the value, however it is laid out", () => {
  const agrees = (start, indent, edits) => {
    const json = new JsonText(Buffer.from(` ${JSON.stringify(start, null, indent)}\n`), AS_WRITTEN);
    const model = structuredClone(start);
    for (const [steps, value] of edits) {
      const path = parsePlace(steps.map((step) => step.replaceAll(".", "\\.")).join("."));
      if (value === undefined) json.remove(path);
      else json.set(path, Buffer.from(JSON.stringify(value)));
      edit(model, steps, structuredClone(value));
      expect([JSON.parse(json.bytes), json.get(path)?.toString()]).toEqual([model, JSON.stringify(value)]);
    }
  };
  const edits = fc.array(fc.tuple(names, fc.option(object, { nil: undefined, freq: 2 })), { minLength: 1 });
  fc.assert(fc.property(object, fc.nat(2), edits, agrees), { seed: 6, numRuns: 500 });
});
