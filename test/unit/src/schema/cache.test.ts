import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { create, toBinary } from "@bufbuild/protobuf";
import { FileDescriptorProtoSchema, FileDescriptorSetSchema } from "@bufbuild/protobuf/wkt";
import { describe, expect, test } from "vitest";
import { withoutPauses } from "../../../../src/files/pace.ts";
import { Problems, sorted } from "../../../../src/files/problems.ts";
import { SchemaCache } from "../../../../src/schema/cache.ts";
import { loadingSchema } from "../../../../src/schema/load.ts";
import { folderWith } from "../../../support/files.ts";

const proto = (body) => `syntax = "proto3";\npackage p;\n${body}\n`;
const FILES = {
  "api/base.proto": proto("message Base { string a = 1; }"),
  "api/middle.proto": proto('import public "base.proto"; message Middle { Base base = 1; }'),
  "api/top.proto": proto(`import "middle.proto"; import "google/api/annotations.proto";
    service Top { rpc Get(Base) returns (Middle) { option (google.api.http) = { get: "/{missing}" }; } }`),
  "api/apart.proto": "package q; message Apart { optional string a_b = 1; optional string aB = 2; }",
  "first/.keep": "",
};

function attempt(sources, earlier) {
  const [cache, problems] = [new SchemaCache(earlier), new Problems()];
  const schema = withoutPauses(problems.apart((own) => loadingSchema(sources, own, cache)));
  const files = [...(schema?.registry.files ?? [])].map((file) =>
    toBinary(FileDescriptorProtoSchema, file.proto).join(),
  );
  const methods = schema?.methods.map(({ path, place, input }) => [path, place, input.descriptor.fields.map(String)]);
  return { schema, cache, result: [files, methods, sorted(problems.errors), sorted(problems.warnings)] };
}

/** Each load must give just what one with no cache does. A failed one leaves the cache as it was, as a reload does. */
function project(files = FILES, paths = ["api"]) {
  const folder = folderWith(files);
  let earlier;
  function load(names = paths) {
    const sources = { paths: names.map((name) => join(folder, name)), include: [join(folder, "first")] };
    const { schema, cache, result } = attempt(sources, earlier);
    expect(result).toEqual(attempt(sources).result);
    if (schema !== undefined) earlier = cache.schemas;
    return { schema, compiled: cache.compiledFiles, errors: result[2], warnings: result[3] };
  }
  return { folder, load, first: load(), write: (name, content) => writeFileSync(join(folder, name), content) };
}

test("with no change, nothing is compiled, and the warnings are told again", () => {
  const { load, first, write } = project();
  write("api/base.proto", FILES["api/base.proto"]);
  const { schema, compiled, warnings } = load();
  expect([schema === first.schema, compiled, warnings.length]).toEqual([true, 0, 2]);
});

test.each([
  ["apart", 1],
  ["top", 1],
  ["middle", 2],
  ["base", 3],
])("a change to %s.proto compiles it and what imports it: %i", (name, count) => {
  const { load, first, write } = project();
  const before = toBinary(FileDescriptorProtoSchema, first.schema.registry.getFile(`${name}.proto`).proto);
  write(`api/${name}.proto`, `\n${FILES[`api/${name}.proto`].replace("string a = 1;", "string b = 1;")}`);
  expect(load().compiled).toBe(count);
  expect(toBinary(FileDescriptorProtoSchema, first.schema.registry.getFile(`${name}.proto`).proto)).toEqual(before);
  expect(load().compiled).toBe(0);
});

test("files come and go, and a client is given another path", () => {
  const { folder, load, write } = project({ ...FILES, "more/more.proto": proto("message More {}") });
  write("api/new.proto", proto('import "base.proto"; service New { rpc Get(Base) returns (Base); }'));
  expect(load()).toMatchObject({ compiled: 1, schema: { methods: { length: 2 } } });
  rmSync(join(folder, "api/new.proto"));
  expect(load()).toMatchObject({ compiled: 0, schema: { methods: { length: 1 } } });
  expect(load(["api", "more"]).compiled).toBe(1);
});

test("an import that comes to mean another file is followed", () => {
  const { load, write } = project(FILES, ["api/top.proto"]);
  write("first/base.proto", proto("message Base { string other = 1; }"));
  expect(load().schema.methods[0].input.descriptor.fields[0].name).toBe("other");
});

test("errors that involve unchanged files keep their lines", () => {
  const { load, write } = project();
  write("api/aa.proto", proto("message Base {} service Rival { rpc Get(Base) returns (Base); }"));
  expect(load().errors).toMatchObject([{ file: expect.stringContaining("base.proto"), line: 3 }]);
  write("api/aa.proto", proto(""));
  write("api/base.proto", proto("message Renamed {}"));
  expect(load().errors).toHaveLength(2);
  write("api/base.proto", FILES["api/base.proto"]);
  expect(load().compiled).toBe(1);
});

test("a rival that nothing needs comes and goes, and so does an import of options", () => {
  const user = proto('import "options.proto"; message User { option (flag) = true; }');
  const { folder, load, write } = project({ ...FILES, "api/user.proto": user });
  write("api/aa.proto", proto("message Base {}"));
  expect([load().compiled, load().compiled]).toEqual([1, 0]);
  const options =
    'import "google/protobuf/descriptor.proto"; extend google.protobuf.MessageOptions { bool flag = 5000; }';
  write("first/options.proto", proto(options));
  expect(load().schema.registry.getMessage("p.User").proto.options.$unknown).toHaveLength(1);
  rmSync(join(folder, "first/options.proto"));
  write("api/apart.proto", "package q; message Apart {}");
  write("api/apart2.proto", "package q; message Apart { optional bool a = 1; }");
  expect(load().schema.registry.getMessage("q.Apart")).toBeUndefined();
  rmSync(join(folder, "api/apart2.proto"));
  expect(load().schema.registry.getMessage("q.Apart").fields).toEqual([]);
});

test("half of a file that had services is refused, though it shows no sign of them", () => {
  const folder = folderWith({ ...FILES, "api/more.proto": proto("message M {} service S { rpc A(M) returns (M); }") });
  const sources = { paths: [join(folder, "api")], include: [] };
  const { cache } = attempt(sources);
  writeFileSync(join(folder, "api/more.proto"), proto("message M {"));
  expect(attempt(sources, cache.schemas).result[2]).toMatchObject([
    { message: expect.stringContaining("never closed") },
  ]);
});

describe("a reload", () => {
  const SERVED = {
    "s.proto": proto(`import "google/api/annotations.proto"; import "google/protobuf/any.proto";
      message M { string id = 1; google.protobuf.Any any = 2; }
      service S { rpc A(M) returns (M) { option (google.api.http).get = "/a/{id}"; } rpc B(M) returns (M); }`),
    "detail.proto": proto("message Detail { string id = 1; }"),
    "scratch.proto": proto("message Fine {} message Bad { Nope a = 1; } service T { rpc A(Fine) returns (Fine); }"),
  };
  function errorsAfter(name, from, to, files = SERVED) {
    const folder = folderWith(files);
    const sources = { paths: [folder], include: [] };
    const { cache } = attempt(sources);
    writeFileSync(join(folder, name), files[name].replace(from, to));
    return attempt(sources, cache.schemas).result[2].map(({ message }) => message);
  }

  test.each([
    ["s.proto", "{id}", "{idd}", 'no field "idd"'],
    ["s.proto", "{id}", "{id", "mend the REST rule GET /a/{id of A"],
    ["s.proto", /.*/s, "", "the file has lost its services"],
    ["detail.proto", "string", "strin", 'unknown message or enum "strin"'],
    ["detail.proto", "= 1;", "= 1", 'expected ";"'],
  ])("is refused if a slip in %s takes away what was served: %s", (name, from, to, message) => {
    expect(errorsAfter(name, from, to)).toEqual([expect.stringContaining(message)]);
  });

  test.each([
    ["s.proto", "/a/", "/b/"],
    ["s.proto", "B(M) returns (M);", 'B(M) returns (M) { option (google.api.http).get = "/{new}"; }'],
    ["detail.proto", "Detail", "Renamed"],
    ["scratch.proto", "Nope", "Still"],
  ])("goes through if %s has %s changed to %s", (name, from, to) => {
    expect(errorsAfter(name, from, to)).toEqual([]);
  });

  test("does without a broken message if there is no Any to hold it", () => {
    const files = { ...SERVED, "s.proto": proto("message M {} service S { rpc A(M) returns (M); }") };
    expect(errorsAfter("detail.proto", "string", "strin", files)).toEqual([]);
  });
});

test("of a descriptor set, only the files that changed are decoded, and those that use what they do not import", () => {
  const field = (typeName) => [{ name: "a", number: 1, type: 11, typeName }];
  const setOf = (name) => {
    const file = [
      { name: "a.proto", messageType: [{ name: "A", field: [{ name, number: 1, type: 9 }] }] },
      { name: "b.proto", messageType: [{ name: "B" }] },
      { name: "stray.proto", messageType: [{ name: "Stray", field: field(".A") }] },
    ];
    return toBinary(FileDescriptorSetSchema, create(FileDescriptorSetSchema, { file }));
  };
  const { load, write } = project({ "set.binpb": setOf("old"), "first/.keep": "" }, ["set.binpb"]);
  write("set.binpb", setOf("next"));
  const { schema, compiled } = load();
  expect([compiled, schema.registry.getMessage("Stray").fields[0].message.fields[0].name]).toEqual([2, "next"]);
});
