import { cpSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { Problems } from "../../../../src/files/problems.ts";
import { fullNameOf } from "../../../../src/schema/hiding/prune.ts";
import { restrictionsIn } from "../../../../src/schema/visibility.ts";
import { Reflection } from "../../../../src/services/reflection.ts";
import { DEMO_PROTOS, folderWith } from "../../../support/files.ts";
import { proxyWith } from "../../../support/proxy.ts";
import { protoOf, serviceOf } from "../../../support/repository.ts";
import { load } from "../../../support/schema.ts";

/** Makes a schema so large that its descriptors are built on first use. */
const BALLAST = `// ${"-".repeat(8 * 2 ** 20)}`;
const ruled = (name, rule) => `rpc ${name}(M) returns (M) { option (google.api.http) = { ${rule} }; }`;
const FILES = {
  "api/a.proto": protoOf(
    "a",
    `message M { string id = 1; b.B the_b = 2; map<string, b.B> map = 3; repeated b.B list = 4; google.protobuf.Any any = 5; }
    service S {
      ${ruled("Get", 'get: "/v1/{theB.inner.name}"')} ${ruled("Put", 'put: "/v1/{id}" body: "the_b" response_body: "id"')}
      ${ruled("A", 'get: "/{map}"')} ${ruled("B", 'get: "/{list}"')} ${ruled("C", 'get: "/{list.inner}"')}
      ${ruled("D", 'get: "/{the_b.iner}"')} ${ruled("E", 'get: "/{the_b}"')}
    }`,
    ...["b.proto", "google/api/annotations.proto", "google/protobuf/any.proto"],
  ),
  "api/b.proto": protoOf("b", "message B { message Inner { string name = 1; } Inner inner = 1; }"),
  "api/other.proto": serviceOf("other"),
  "api/spare.proto": protoOf("spare", "message Detail { string id = 1; }"),
};

test("a large schema has the methods, rules and warnings that it would have if it were small", () => {
  const folder = folderWith(FILES);
  cpSync(DEMO_PROTOS, join(folder, "demo"), { recursive: true });
  function describeSchema() {
    const problems = new Problems();
    const { methods, registry } = load(folder, [], problems);
    const wasBuilt = registry.lazyFiles.get("api/a.proto").isBuilt;
    const named = (_, value) =>
      /^(field|message|rpc)$/.test(value?.kind) ? String(value) : value?.kind === "registry" || value;
    return { wasBuilt, warnings: problems.warnings, methods: JSON.parse(JSON.stringify(methods, named)) };
  }
  const small = describeSchema();
  writeFileSync(join(folder, "ballast.proto"), BALLAST);
  expect([small.wasBuilt, small.warnings.length]).toEqual([true, 5]);
  expect(describeSchema()).toEqual({ ...small, wasBuilt: false });
});

test("a load builds none of its files, and a call only those that it needs", async () => {
  const client = { proto: "api", expose: true, methods: { "other.S": { timeout: 500 } } };
  const { plan, http } = await proxyWith({ client, files: { ...FILES, "api/ballast.proto": BALLAST } });
  const { lazyFiles } = plan.clients.get("notes").schema.registry;
  const built = () => ["a", "b", "other", "spare"].filter((name) => lazyFiles.get(`${name}.proto`).isBuilt);
  expect(built()).toEqual([]);
  expect((await http("/v1/x")).text).toContain('{"inner":{"name":"x"}}');
  expect(built()).toEqual(["a", "b"]);
  const any = { "@type": "x/spare.Detail", id: "7" };
  expect(JSON.parse((await http("/a.S/Get", { body: { any } })).text).any).toEqual(any);
  expect(built()).toEqual(["a", "b", "spare"]);
});

test("reflection builds none of its files, and describes them as it would a small schema's", () => {
  const [small, large] = [FILES, { ...FILES, "ballast.proto": BALLAST }].map((files) => load(folderWith(files)));
  const answerOf = ({ methods }) => new Reflection(methods).answer({ file_containing_symbol: "b.B" });
  expect(answerOf(large).file_descriptor_response.file_descriptor_proto).toHaveLength(1);
  expect(answerOf(large)).toEqual(answerOf(small));
  expect(["api/a.proto", "b.proto"].map((name) => large.registry.lazyFiles.get(name).isBuilt)).toEqual([false, false]);
});

test.each([
  ['string id = 1 [(google.api.field_visibility).restriction = "X"];', ["b.B.id"]],
  ['option (google.api.message_visibility).restriction = "X";', ["a.M.b"]],
])("its restrictions are found: %s", (body, restricted) => {
  const folder = folderWith({
    "a.proto": serviceOf("a", "b.B b = 1;", "b.proto"),
    "b.proto": protoOf("b", `message B { ${body} }`, "google/api/visibility.proto"),
    "ballast.proto": BALLAST,
  });
  expect(restrictionsIn(load(folder).registry).fields.map(fullNameOf)).toEqual(restricted);
});
