import { symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { create, getOption, toBinary } from "@bufbuild/protobuf";
import { FileDescriptorSetSchema } from "@bufbuild/protobuf/wkt";
import { describe, expect, test } from "vitest";
import { formatProblem, Problems } from "../../../../src/files/problems.ts";
import { dataPath, folderWith } from "../../../support/files.ts";
import { load } from "../../../support/schema.ts";

const proto3 = (body) => `syntax = "proto3";\n${body}\n`;
const service = (methods, imports = []) =>
  proto3(
    `package shop;${imports.map((name) => ` import "${name}";`).join("")}\nmessage M {}\nservice Cart {\n${methods}\n}`,
  );
const loadFiles = (files) => load(folderWith(files));
const paths = (schema) => schema.methods.map(({ path }) => path);

function faultOf(files) {
  const folder = folderWith(files);
  try {
    load(folder);
  } catch (error) {
    return error.message.replaceAll(`${folder}/`, "").replaceAll(folder, "DIR");
  }
  throw new Error("the files loaded");
}

describe("finding files", () => {
  const money = proto3("package common; message Money {} service Bank { rpc Pay(Money) returns (Money); }");
  const cart = service("rpc Total(M) returns (common.Money);", ["common/money.proto", "google/api/annotations.proto"]);

  test("a subfolder is an import root too", () => {
    expect(paths(loadFiles({ "apis/cart.proto": cart, "third_party/common/money.proto": money }))).toEqual([
      "/shop.Cart/Total",
      "/common.Bank/Pay",
    ]);
  });

  test("an include path serves imports, and its services stay out", () => {
    const folder = folderWith({ "cart.proto": cart });
    expect(paths(load(join(folder, "cart.proto"), [folderWith({ "common/money.proto": money })]))).toEqual([
      "/shop.Cart/Total",
    ]);
  });

  test("files of one name in two services' folders each serve their own", () => {
    const files = ["a", "b"].flatMap((name) => [
      [`${name}/common.proto`, proto3(`package ${name}; message Own {}`)],
      [`${name}/api.proto`, proto3(`package ${name}; import "common.proto"; service S { rpc Do(Own) returns (Own); }`)],
    ]);
    expect(loadFiles(Object.fromEntries(files)).methods.map(({ input }) => input.descriptor.typeName)).toEqual([
      "a.Own",
      "b.Own",
    ]);
  });

  test("copies of a file, and links that loop, count once", () => {
    const folder = folderWith({ "cart.proto": cart, "common/money.proto": money, "stub/common/money.proto": money });
    symlinkSync(folder, join(folder, "stub/loop"));
    expect(paths(load(folder))).toHaveLength(2);
  });

  test("a descriptor set loads, with aliases, and takes the imports that it lacks from the built-in files", () => {
    const source = service('//@alias=/a\nrpc Do(M) returns (M) { option (trpc.alias) = "/b"; }', ["trpc.proto"]);
    const { proto } = loadFiles({ "cart.proto": source }).registry.getFile("cart.proto");
    const set = join(folderWith(), "cart.binpb");
    writeFileSync(set, toBinary(FileDescriptorSetSchema, create(FileDescriptorSetSchema, { file: [proto] })));
    expect(load(set).methods[0].aliases).toEqual(["/a", "/b"]);
  });

  test.each([
    ["trpc.proto", "", 'option (trpc.alias) = "/a";'],
    ["trpc/common/trpc.proto", "", 'option (trpc.alias) = "/a";'],
    ["trpc/v2/swagger/swagger.proto", "", 'option (trpc.v2.swagger).title = "a";'],
    ["trpc/v2/api/annotations.proto", "", 'option (trpc.v2.api.http).get = "/a";'],
    ["trpc/trpc.proto", "trpc.RequestProtocol a = 1;", ""],
    ["trpc/proto/trpc.proto", "trpc.ResponseProtocol a = 1;", ""],
    ["validate.proto", "string a = 1 [(validate.rules).string.tsecstr = true];", ""],
    ["trpc/common/validate.proto", "string a = 1 [(validate.rules).string.len = 1];", ""],
    ["trpc/validate/validate.proto", "string a = 1 [(trpc.validate.rules).string.len = 1];", ""],
    ["trpc/v2/validate/validate.proto", "string a = 1 [(trpc.v2.validate.rules).string.len = 1];", ""],
    ["google/rpc/error_details.proto", "google.rpc.DebugInfo a = 1;", ""],
    ["google/api/field_behavior.proto", "string a = 1 [(google.api.field_behavior) = REQUIRED];", ""],
  ])("%s is built in", (name, field, option) => {
    const text = proto3(`import "${name}"; message M { ${field} } service S { rpc Do(M) returns (M) { ${option} } }`);
    expect(paths(loadFiles({ "a.proto": text }))).toEqual(["/S/Do"]);
  });

  test("a project's own copy of tRPC's options lives beside the built-in one", () => {
    const own = proto3(
      'package trpc; import "google/protobuf/descriptor.proto"; extend google.protobuf.MethodOptions { string alias = 50001; }',
    );
    const user = (name, from) =>
      proto3(
        `package ${name}; import "${from}"; message M {} service S { rpc Do(M) returns (M) { option (trpc.alias) = "/${name}"; } }`,
      );
    const { methods } = loadFiles({
      "trpc.proto": own,
      "a.proto": user("a", "trpc.proto"),
      "b.proto": user("b", "trpc/proto/trpc_options.proto"),
    });
    expect(methods.flatMap(({ aliases }) => aliases)).toEqual(["/a", "/b"]);
  });
});

// buf cannot be the judge of this one: it refuses the group's name.
test("a group in an option goes by its type's name", () => {
  const folder = folderWith({
    "a.proto": 'import "options.proto"; option (syntax.opts.file_rule) = { Extra { size: 3 } };',
  });
  const { registry } = load(folder, [dataPath("protos/syntax")]);
  expect(getOption(registry.getFile("a.proto"), registry.getExtension("syntax.opts.file_rule")).extra.size).toBe(3);
});

describe("aliases", () => {
  const imports = ["trpc.proto", "trpc/v2/proto/trpc_options.proto", "trpc/tools/comm/trpc_cpp_options.proto"];
  const rpc = "rpc Do(M) returns (M)";

  test.each([
    [`${rpc} { option (trpc.alias) = " /a "; }`, ["/a"]],
    [`${rpc} { option (trpc.alias) = ""; }`, []],
    [`${rpc} { option (trpc.v2.alias) = "a"; }`, ["a"]],
    [`${rpc} { option (trpc.cpp_ext).alias = "/a"; option (trpc.cpp_ext).alias = "/b"; }`, ["/a", "/b"]],
    [`// Does it.\n//@alias="/a" and more\n${rpc};`, ["/a"]],
    [`${rpc}; // @alias='/a'`, ["/a"]],
    [`${rpc} {} //@alias=/a`, ["/a"]],
    [`/* @alias=/a */\n${rpc}; //@alias=/a`, ["/a"]],
    [`//@alias=/a\n${rpc} { option (trpc.alias) = "/b"; }`, ["/a", "/b"]],
    [`//@alias=/a\n//@alias=/b\n${rpc};`, []],
    [`// Old:\n// rpc Old(M) returns (M); //@alias=/old\n${rpc};`, []],
    [`//@alias =/a\n${rpc};`, []],
    [`\n//@alias=/detached\n\n${rpc};`, []],
  ])("%j", (method, aliases) =>
    expect(loadFiles({ "a.proto": service(method, imports) }).methods[0].aliases).toEqual(aliases),
  );

  test("another option with the number 50001 is no alias", () => {
    const other = proto3(
      'import "google/protobuf/descriptor.proto"; extend google.protobuf.MethodOptions { string owner = 50001; }',
    );
    const files = {
      "other.proto": other,
      "a.proto": service(`${rpc} { option (owner) = "/me"; }`, ["other.proto"]),
      "b.proto": proto3('import "trpc.proto";'),
    };
    expect(loadFiles(files).methods[0].aliases).toEqual([]);
  });

  test("two methods with one alias name both places", () => {
    expect(faultOf({ "a.proto": service("rpc A(M) returns (M); //@alias=/x\nrpc B(M) returns (M); //@alias=x") })).toBe(
      "a.proto:6:1: /shop.Cart/B and /shop.Cart/A (at a.proto:5:1) are both called /x; change one alias",
    );
  });

  test("comments that disagree are an error", () => {
    expect(faultOf({ "a.proto": service(`//@alias=/a\n${rpc}; //@alias=/b`) })).toMatch(
      /^a.proto:6:1: .* aliases \/a and \/b/,
    );
  });
});

describe("a fault gives file, line and cause", () => {
  test.each([
    ["message M {\n  int32 a = 1\n  int32 b = 2;\n}", 'a.proto:3:14: expected ";", got "int32"'],
    ["message M {\n  int32 a = 1;", 'a.proto:2:11: this "{" is never closed; add "}"'],
    [
      "message M { int32 a = 1； }",
      'a.proto:2:24: the character "；" (U+FF1B) may stand only in a comment or a string',
    ],
    [
      "message Money {}\nmessage M { Mony a = 1; }",
      'a.proto:3:13: unknown message or enum "Mony"; did you mean "Money"?',
    ],
    ["message M { google.protobuf.Empty a = 1; }", 'add import "google/protobuf/empty.proto";'],
    ["message M { int32 a = 1; int32 b = 1; }", "a.proto:2:26: b and a both have the number 1; change one"],
    ["message M { reserved 1; int32 a = 1; }", "a.proto:2:25: the number 1 is reserved"],
    ["message M { int32 a = 0; }", "a.proto:2:23: a field's number must be between 1 and 536870911"],
    ["message M { int32 a_b = 1; int32 aB = 2; }", 'aB and a_b are both "aB" in JSON'],
    ["message M { required int32 a = 1; }", "a.proto:2:13: proto3 has no required fields"],
    ["message M { map<float, M> a = 1; }", "a.proto:2:17: expected an integer type, bool or string"],
    ["message M {}\nmessage M {}", "a.proto:3:1: M is already defined at a.proto:2:1"],
    ["enum E { A = 1; }", "a.proto:2:10: the first value of a proto3 enum must be 0"],
    [
      "option go_pakage = 'x';",
      'a.proto:2:8: google.protobuf.FileOptions has no field "go_pakage"; did you mean "go_package"?',
    ],
    ["option go_package = 5;", "a.proto:2:21: expected a string in quotes, got 5"],
    ["option (nope) = 5;", 'a.proto:2:8: unknown extension "nope"'],
    ['import "trpc.proto"; option (trpc.alias) = "/a";', "trpc.alias belongs in google.protobuf.MethodOptions"],
    ['import "a.proto";', "a.proto:2:8: these files import each other in a circle: a.proto -> a.proto"],
    ["message M {".repeat(10_000), "nested more than 64 levels deep"],
  ])("%.60s", (body, message) => expect(faultOf({ "a.proto": proto3(body) })).toContain(message));

  test("a missing import lists the folders searched", () => {
    const [folder, include] = [folderWith({ "a.proto": proto3('import "x/y.proto";') }), folderWith()];
    expect(() => load(folder, [include])).toThrow(
      `a.proto:2:8: cannot find the import "x/y.proto"; searched ${include}, ${folder} and its subfolders and the built-in files`,
    );
  });

  test("the faults of several files come at once", () => {
    expect(faultOf({ "a.proto": "message", "b.proto": "\nnonsense" }).split("\n")).toEqual([
      expect.stringMatching(/^a.proto:1/),
      expect.stringMatching(/^b.proto:2/),
    ]);
  });

  test("paths that hold no schema", () => {
    const folder = folderWith({ "notes.txt": "hello" });
    expect(() => load(join(folder, "nope"))).toThrow("there is no such file or folder");
    expect(() => load(folder)).toThrow("there is no .proto file in this folder");
    expect(() => load(join(folder, "notes.txt"))).toThrow("neither named *.proto nor a binary descriptor set");
  });
});

describe("files as people save them", () => {
  const clean = service("// 你好\n//@alias=/a\nrpc Do(M) returns (M);");
  const gbk = (text) => Buffer.from(text.replaceAll("你好", "\xc4\xe3\xba\xc3"), "latin1");

  test.each([
    ["a BOM", `\ufeff${clean}`],
    ["CRLF", clean.replaceAll("\n", "\r\n")],
    ["CR", clean.replaceAll("\n", "\r")],
    ["UTF-16LE", Buffer.from(`\ufeff${clean}`, "utf16le")],
    ["UTF-16BE with no mark", Buffer.from(clean, "utf16le").swap16()],
    ["GBK comments", gbk(clean)],
  ])("%s", (_, content) => {
    const problems = new Problems();
    const [method] = load(folderWith({ "a.proto": content }), [], problems).methods;
    expect(method).toMatchObject({ aliases: ["/a"], comment: "你好\n@alias=/a", place: { line: 7 } });
    expect(problems.warnings).toEqual([]);
  });

  test("a string in GBK draws a warning", () => {
    const problems = new Problems();
    load(folderWith({ "a.proto": gbk(proto3('option go_package = "你好";')) }), [], problems);
    expect(problems.warnings.map(formatProblem)).toEqual([expect.stringMatching(/a.proto:2:21: .* read as GBK/)]);
  });
});
