import { expect, test } from "vitest";
import { configurationJsonSchema } from "../../../../src/config/json-schema.ts";
import { BUILT_IN_PLUGINS } from "../../../../src/server/registry.ts";

/** Each key of a JSON Schema, with its path. */
function keysOf({ properties = {}, additionalProperties, items, anyOf = [] }, path = []) {
  return [
    ...Object.entries(properties).flatMap(([key, schema]) => [
      { path: [...path, key].join("."), schema },
      ...keysOf(schema, [...path, key]),
    ]),
    ...[additionalProperties, items, ...anyOf].flatMap((each) => (each instanceof Object ? keysOf(each, path) : [])),
  ];
}

const schema = configurationJsonSchema(BUILT_IN_PLUGINS);
const props = schema.definitions.propsByName.allOf.flatMap((each) =>
  keysOf(each.then.properties.props, [each.if.properties.name.const]),
);
const keys = [...keysOf(schema), ...props];
const pathsWhere = (holds) => [...new Set(keys.filter(({ schema }) => holds(schema)).map(({ path }) => path))];

test("every key has a description; a new one goes in src/config/descriptions.ts", () => {
  expect(keys.length).toBeGreaterThan(400);
  expect(pathsWhere(({ description }) => !description)).toEqual([]);
});

test("every list takes a single item too; write listOf or entriesOf, and not z.array", () =>
  expect(pathsWhere(({ type }) => [type].flat().includes("array"))).toEqual([]));
