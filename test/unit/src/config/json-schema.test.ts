import { Ajv } from "ajv";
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

test("an editor checks selectors, registries and the built-in plugins' props, and leaves a module's alone", () => {
  const isValid = new Ajv({ allowUnionTypes: true }).compile(schema);
  const onRoute = (name, props) => ({ router: { method: "/", target_service: "a", plugins: [{ name, props }] } });
  const good = [
    onRoute("rate_limit", { limit: 5, per: "1s", by: "address" }),
    onRoute("response_transformer", { remove_json: { keys: "cost" } }),
    onRoute("own", { any: 1 }),
    { plugins: { selector: { polaris: { address_list: "a:1" }, dns: null, own: { any: 1 } } } },
  ];
  const bad = [
    onRoute("rate_limit", { limt: 5 }),
    { plugins: { global: { name: "cors", props: { allow_origin: "a" } } } },
    { plugins: { selector: { polaris: { address_list: "a:1", tokn: "t" } } } },
    { plugins: { registry: { etcd: { address: "a:1", service: { name: "a", tll: 5 } } } } },
  ];
  expect(good.filter((file) => !isValid(file))).toEqual([]);
  expect(bad.filter((file) => isValid(file))).toEqual([]);
});
