import { clone, create, toBinary } from "@bufbuild/protobuf";
import { FileDescriptorProtoSchema, FileDescriptorSetSchema } from "@bufbuild/protobuf/wkt";
import { describe, expect, test } from "vitest";
import { namedMethods, unmetNeeds } from "../../../../src/config/schema-needs.ts";
import { withoutPauses } from "../../../../src/files/pace.ts";
import { Problems } from "../../../../src/files/problems.ts";
import { ALL_METHODS } from "../../../../src/schema/served.ts";
import { schemaOfDescription } from "../../../../src/upstream/discovery/reflect.ts";
import { runHere } from "../../../support/command.ts";
import { folderWith } from "../../../support/files.ts";
import { loadRepository, protoOf, runOnClient, serviceOf } from "../../../support/repository.ts";
import { parse, print, typeOf } from "../../../support/schema.ts";

const GOGO = "gogoproto/gogo.proto";
const LOADS = { methods: ["/a.S/Do"], errors: [] };
const LEFT_OUT = "no served method needs this, so it is left out";
const extending = (name, options, field, ...imports) =>
  protoOf(name, `extend google.protobuf.${options} { ${field} }`, "google/protobuf/descriptor.proto", ...imports);

describe("an absent import", () => {
  test("that only defines options draws one warning, which names them; the other options count", () => {
    const body = `option (gogoproto.marshaler_all) = true;
      message M { string id = 1 [(gogoproto.nullable) = false, json_name = "ID", deprecated = true]; }
      service S { rpc Do(M) returns (M) {
        option (openapiv2.operation) = { tags: ["a"] };
        option (google.api.http).get = "/do/{id}";
      } }`;
    const loaded = loadRepository({
      "a.proto": protoOf("a", body, GOGO, "openapiv2/annotations.proto", "google/api/annotations.proto"),
      "b.proto": protoOf("b", "option (gogoproto.sizer_all) = true;", GOGO),
    });
    expect(loaded).toMatchObject(LOADS);
    expect(loaded.warnings).toEqual([
      `a.proto:3:8: no served method needs a type from "${GOGO}", "openapiv2/annotations.proto", which cannot be imported, and these options are passed over: gogoproto.marshaler_all, gogoproto.nullable, gogoproto.sizer_all, openapiv2.operation`,
    ]);
    const [{ rest, input }] = loaded.schema.methods;
    expect([rest[0].path, input.descriptor.fields[0]]).toMatchObject([
      "/do/{id}",
      { jsonName: "ID", deprecated: true },
    ]);
  });

  test.each([
    ["is public in another file", protoOf("o", `import public "${GOGO}";`), "(gogoproto.nullable) = false"],
    ["has an option's type", extending("o", "FieldOptions", "x.Rule rule = 5000;", "x/x.proto"), "(o.rule).a = 1"],
    ["cannot be parsed", "extend {", "(o.rule) = 1"],
  ])("may be one that %s", (_, options, option) => {
    const loaded = loadRepository({
      "a.proto": serviceOf("a", `string id = 1 [${option}];`, "o.proto"),
      "o.proto": options,
    });
    expect(loaded).toMatchObject(LOADS);
    expect(loaded.warnings.join()).toMatch(/passed over: (gogoproto.nullable|o.rule)/);
  });

  test("that has a type is an error, and only the likely import is blamed", () => {
    expect(loadRepository({ "a.proto": serviceOf("a", "shop.Money m = 1;", GOGO, "shop/money.proto") }).errors).toEqual(
      [
        expect.stringContaining('a.proto:3:39: cannot find the import "shop/money.proto"'),
        'a.proto:4:13: "shop.Money" is unknown without the import "shop/money.proto"',
      ],
    );
  });

  test.each([
    ['string id = 1 [(google.api.field_visibility).restriction = "INTERNAL"];', "google.api.field_visibility"],
    ["string id = 1 [deprecated = 5];", "expected true or false"],
    ["Mm id = 1;", 'unknown message or enum "Mm"'],
  ])("excuses no restriction and no mistake: %s", (field, message) => {
    expect(loadRepository({ "a.proto": serviceOf("a", field, "own/seen.proto") }).errors.join()).toContain(message);
  });

  test.each([
    ['(google.api.field_visiblity).restriction = "X"', "google.api.field_visibility"],
    ['(field_visibility).restriction = "X"', "google.api.field_visibility"],
    ['(google.field_visibility).restriction = "X"', "google.api.field_visibility"],
    ["(valdate.rules).string.len = 1", "validate.rules"],
    ["(bufvalidate.field).required = true", "buf.validate.field"],
    ['(google.api.htp).get = "/a"', "google.api.http"],
    ['(trpc.alais) = "/a"', "trpc.alias"],
  ])("excuses no misspelling of an option that is acted on: %s", (option, meant) => {
    const imports = ["google/api/visibility", "google/api/annotations", "validate/validate", "buf/validate/validate"];
    const names = [GOGO, "trpc.proto", ...imports.map((name) => `${name}.proto`)];
    const load = (written) => loadRepository({ "a.proto": serviceOf("a", `string id = 1 [${written}];`, ...names) });
    expect(load(option).errors).toEqual([expect.stringContaining(`did you mean "${meant}"?`)]);
    expect(load("(validator.field).a = 1, (google.api.newer) = 1, (scalapb.field).a = 1")).toMatchObject(LOADS);
  });

  test("of validation rules is an error for a client that validates, or whose stand-in does", async () => {
    const files = {
      "api/a.proto": serviceOf("a", "b.B b = 1;", "b.proto"),
      "api/b.proto": protoOf("b", "message B { string id = 1 [(validate.rules).string.len = 1]; }", "pgv.proto"),
    };
    const refusal = { code: 1, stderr: expect.stringContaining("b.proto:3:8: this file's validation rules cannot be") };
    expect(await runOnClient(files, { expose: true })).toMatchObject({ code: 0 });
    expect(await runOnClient(files, { expose: true, validate: true })).toMatchObject(refusal);
    const others = [{ name: "b", target: "ip://127.0.0.1:2", proto: "api/a.proto", validate: true }];
    const keys = { expose: true, methods: { "*": { target_service: "b" } } };
    const { stderr } = await runOnClient({ ...files, "own.proto": serviceOf("a") }, keys, {
      others: [{ ...others[0], proto: "own.proto" }],
    });
    expect(stderr).toEqual(refusal.stderr);
    const gogo = { "api/a.proto": serviceOf("a", "string id = 1 [(gogoproto.nullable) = false];", GOGO) };
    expect(await runOnClient(gogo, { expose: true, validate: true })).toMatchObject({ code: 0 });
  });
});

test("an option under another package suggests its whole name", () => {
  const text = serviceOf("a", "string id = 1 [(validate.rules).string.len = 1];", "trpc/validate/validate.proto");
  expect(loadRepository({ "a.proto": text }).errors).toEqual([
    'a.proto:4:28: unknown extension "validate.rules"; did you mean "trpc.validate.rules"?',
  ]);
});

describe("one name in two files", () => {
  const boot = (field) => protoOf("conf", `message Boot { ${field} }\nmessage App { Boot boot = 1; }`);
  const CONFS = { "app/x/conf.proto": boot("string x = 1;"), "app/y/conf.proto": boot("int32 y = 1;") };

  test("stops nothing if no service imports them, and an Any is not guessed at", () => {
    const loaded = loadRepository({ "a.proto": serviceOf("a"), ...CONFS });
    expect(loaded).toMatchObject({ ...LOADS, warnings: [] });
    expect(["conf.Boot", "conf.App"].map((name) => loaded.schema.registry.get(name))).toEqual([undefined, undefined]);
  });

  test.each(["x", "y"])("means the one that a service imports: %s", (app) => {
    const { schema } = loadRepository({
      "a.proto": serviceOf("a", "conf.App app = 1;", `app/${app}/conf.proto`),
      ...CONFS,
    });
    expect(schema.registry.getMessage("conf.App").fields[0].message.fields[0].name).toBe(app);
    expect(schema.registry.getMessage("conf.Boot").fields[0].name).toBe(app);
  });

  test("is an error if served methods need both", () => {
    const users = ["x", "y"].map((app) => [`${app}.proto`, serviceOf(app, "conf.App a = 1;", `app/${app}/conf.proto`)]);
    expect(loadRepository({ ...Object.fromEntries(users), ...CONFS }).errors).toEqual([
      expect.stringMatching(/^app.y.conf.proto:4:1: conf.Boot is already defined at app.x.conf.proto:4:1, differently/),
    ]);
  });

  test.each([
    [
      ["x/a.proto", "y/a.proto"],
      ["x", "y"],
    ],
    [
      ["a.proto", "y/a.proto"],
      ["a.proto", "y/a.proto"],
    ],
  ])("is told once for %j, with what to type", ([left, right], choices) => {
    const other = serviceOf("a", "bool b = 1;").replace("Do(M)", "Do(stream M)");
    const files = { [left]: serviceOf("a"), [right]: other };
    const { errors } = loadRepository(files);
    expect(errors).toHaveLength(1);
    expect([...errors[0].matchAll(/--proto ([\w./]+)/g)].map(([, path]) => path).sort()).toEqual(choices);
    for (const path of choices) expect(loadRepository(files, [path])).toMatchObject(LOADS);
  });

  test("counts once if both say the same, and a service has the methods of both", () => {
    const copy = protoOf(
      "a",
      "// A copy.\nmessage M {} service S { rpc Do(M) returns (M) {} rpc More(M) returns (M); }",
    );
    const loaded = loadRepository({ "a.proto": serviceOf("a"), "copy.proto": copy });
    expect(loaded).toMatchObject({ methods: ["/a.S/Do", "/a.S/More"], warnings: [] });
    const streaming = copy.replace("Do(M)", "Do(stream M)");
    expect(loadRepository({ "a.proto": serviceOf("a"), "copy.proto": streaming }).errors[0]).toContain("a.S.Do is");
  });
});

describe("a fault", () => {
  test.each([
    ["in the syntax", "message {", "expected the message's name"],
    ["in a type's name", protoOf("b", "message B { Nope a = 1; }"), 'unknown message or enum "Nope"'],
    ["in a number", protoOf("b", "message B { bool a = 1; bool b = 1; }"), "both have the number 1"],
    ["in an option", protoOf("b", "option nope = 1; message B {}"), 'has no field "nope"'],
    ["in the encoding", Buffer.of(10, 0, 0, 0, 1, 2, 3, 0, 0, 0, 9), "is not text"],
  ])("%s is a warning until a served method needs it", (_, text, message) => {
    const spare = loadRepository({ "a.proto": serviceOf("a"), "b.proto": text });
    expect(spare).toMatchObject({ ...LOADS, warnings: [expect.stringMatching(`^b.proto.*${LEFT_OUT}.*${message}`)] });
    const needed = loadRepository({ "a.proto": serviceOf("a", "b.B b = 1;", "b.proto"), "b.proto": text });
    expect(needed.errors.join()).toContain(message);
  });

  test("costs a file only the declarations that lead to it, and the rest keep their comments", () => {
    const body = `message Bad { Nope a = 1; message Inner {} }
      message User { map<string, Bad> bad = 1; }
      // Fine.
      message M { message Worse { Bad.Inner a = 1; } }
      service S {\n//@alias=/do\nrpc Do(M) returns (M); }`;
    const { schema } = loadRepository({ "a.proto": protoOf("a", body) });
    const { proto } = schema.registry.getFile("a.proto");
    expect(proto.messageType).toMatchObject([{ name: "M", nestedType: [] }]);
    expect(proto.sourceCodeInfo.location[0]).toMatchObject({ path: [4, 0], leadingComments: " Fine.\n" });
    expect(schema.methods).toMatchObject([{ aliases: ["/do"], place: { line: 10 } }]);
  });

  test.each([
    ["a service that cannot be parsed", { "b.proto": serviceOf("b").replace("returns", "return") }, ["."]],
    ["a misspelt service", { "b.proto": serviceOf("b").replace("service", "servce") }, ["."]],
    ["a comment that swallows a service", { "b.proto": `/* ${serviceOf("b")}` }, ["."]],
    ["a file that is named by itself", { "b.proto": "message {" }, ["a.proto", "b.proto"]],
  ])("is an error in %s", (_, files, paths) => {
    expect(loadRepository({ "a.proto": serviceOf("a"), ...files }, paths).errors).toEqual([
      expect.stringMatching(/^b.proto:\d/),
    ]);
  });

  test("in a project's own copy of the validation rules is an error, or they would go unchecked", () => {
    const rules = extending("validate", "FieldOptions", "Rules rules = 1071;").concat(
      "message Rules { bool a = 1; bool b = 1; }",
    );
    const user = serviceOf("a", "string id = 1 [(validate.rules).a = true];", "own.proto");
    expect(loadRepository({ "a.proto": user, "own.proto": rules }).errors[0]).toContain("both have the number 1");
  });
});

test.each(["/admin/{nope}", "/admin/{id", "admin/{id}/{id}"])(
  "a method keeps the guards of the route that covers its broken rule %s",
  async (path) => {
    const body = `message M { string id = 1; } service S {
      rpc Drop(M) returns (M) { option (google.api.http).post = "${path}"; }
      rpc Open(M) returns (M) { option (google.api.http).post = "/open/{id"; } }`;
    const plugins = [{ name: "key_auth", props: { keys: { app: "a".repeat(40) } } }];
    const router = [{ method: "/admin/", target_service: "a", plugins }];
    const client = [{ name: "a", target: "ip://127.0.0.1:1", proto: "a.proto", expose: true }];
    const cwd = folderWith({
      "a.proto": protoOf("a", body, "google/api/annotations.proto"),
      "a.yaml": JSON.stringify({ client, router }),
    });
    const explained = async (url) =>
      (await runHere(["explain", "--router", "a.yaml", "-X", "POST", url], { cwd })).stdout;
    expect(await explained("/a.S/Drop")).toContain("key_auth");
    expect(await explained("/a.S/Open")).not.toContain("key_auth");
  },
);

describe("a broken service", () => {
  const FILES = {
    "api/a.proto": serviceOf("a"),
    "api/b.proto": serviceOf("b", "Nope a = 1;"),
    "api/c.proto": serviceOf("c", "?"),
  };

  test.each([
    [{ expose: "a.S" }, [], 0],
    [{ expose: ["*", "!b.S", "!c.*"], methods: { "b.S": { timeout: 5 } } }, [], 0],
    [{}, [{ method: "/do", rpc: "a.S.Do", target_service: "a" }], 0],
    [{ expose: true }, [], 1],
    [{ expose: ["a.S", "c.S/Do"] }, [], 1],
    [{}, [{ method: "/do", rpc: "b.S.Do", target_service: "a" }], 1],
    [{ expose: "a.S" }, [{ method: "/", target_service: "a" }], 1],
  ])("stops the load only if a call can reach it: %j %j", async (keys, router, code) => {
    const result = await runOnClient(FILES, keys, { router });
    expect([result.code, /warning: no served method needs this/.test(result.stderr)]).toEqual([code, code === 0]);
  });

  test("also if it is another client of the same files that serves it", async () => {
    const others = [{ name: "b", target: "ip://127.0.0.1:2", proto: "api", expose: "b.S" }];
    expect((await runOnClient(FILES, { expose: "a.S" }, { others })).stderr).toMatch(/b.proto:4:13: unknown message/);
  });
});

describe.each(["a descriptor set", "reflection"])("in %s", (source) => {
  const { registry } = loadRepository({
    "o.proto": extending("o", "FieldOptions", "bool flag = 5000;"),
    "t.proto": protoOf("t", "message T {}"),
    "a.proto": serviceOf("a", "string id = 1 [(o.flag) = true];", "o.proto"),
    "b.proto": serviceOf("b", "t.T t = 1;", "t.proto"),
    "v.proto": serviceOf("v", "string id = 1 [(validate.rules).string.len = 1];", "validate/validate.proto"),
    "h.proto": serviceOf(
      "h",
      'bool a = 1 [(google.api.field_visibility).restriction = "X"];',
      "google/api/visibility.proto",
    ),
  }).schema;
  const fileOf = (name, more = {}) =>
    Object.assign(clone(FileDescriptorProtoSchema, registry.getFile(name).proto), more);

  function loadFrom(file, served = ALL_METHODS) {
    if (source === "a descriptor set") {
      const set = toBinary(FileDescriptorSetSchema, create(FileDescriptorSetSchema, { file }));
      return loadRepository({ "set.binpb": set }, ["set.binpb"], { served });
    }
    const problems = new Problems();
    const files = file.map((each) => Buffer.from(toBinary(FileDescriptorProtoSchema, each)).toString("base64"));
    const description = { services: ["a.S", "b.S", "v.S", "h.S"], files };
    const schema = withoutPauses(problems.apart((own) => schemaOfDescription(description, served, own)));
    const [errors, warnings] = [problems.errors, problems.warnings].map((all) => all.map(({ message }) => message));
    return { schema, methods: schema?.methods.map(({ path }) => path), errors, warnings };
  }

  test("an import of options may be absent", () => {
    expect(loadFrom([fileOf("a.proto")])).toMatchObject({ ...LOADS, warnings: [expect.stringContaining('"o.proto"')] });
  });

  test("a missing type stops only a method that is served", () => {
    const files = () => [fileOf("a.proto"), fileOf("b.proto")];
    expect(loadFrom(files()).errors[0]).toMatch(/cannot find the import "t.proto"; (make the set|the backend does)/);
    const loaded = loadFrom(files(), namedMethods(["a.S"], []));
    expect(loaded).toMatchObject(LOADS);
    expect(unmetNeeds(loaded.schema, { served: ALL_METHODS, isValidated: false })).toHaveLength(1);
  });

  test("a file that is not valid stops only what needs it", () => {
    const invalid = () => fileOf("t.proto", { syntax: "proto9" });
    expect(loadFrom([fileOf("a.proto"), invalid()])).toMatchObject(LOADS);
    expect(loadFrom([fileOf("b.proto"), invalid()]).errors).toEqual([expect.stringContaining("proto9")]);
  });

  test("rules and restrictions that cannot be read are not passed over", () => {
    const { schema } = loadFrom([fileOf("v.proto", { dependency: ["pgv.proto"] })]);
    const needs = (isValidated) => unmetNeeds(schema, { served: ALL_METHODS, isValidated });
    expect([needs(false), needs(true)]).toMatchObject([[], [{ message: expect.stringContaining('"pgv.proto"') }]]);
    expect(loadFrom([fileOf("h.proto", { dependency: ["seen.proto"] })]).errors.join()).toContain(
      "the options of h.M.a need an import that is absent",
    );
  });
});

describe("an Any", () => {
  const holder = serviceOf("a", "google.rpc.Status status = 1;", "google/rpc/status.proto");
  function roundTrip(files, detail) {
    const type = typeOf(loadRepository({ "a.proto": holder, ...files }).schema, "a.M");
    const json = JSON.stringify({ status: { details: [detail] } });
    return JSON.parse(print(type, parse(type, json, "standard"), "standard")).status.details[0];
  }

  test.each([
    ["google.rpc.ErrorInfo", { reason: "GONE" }],
    ["google.rpc.RetryInfo", { retryDelay: "2s" }],
    ["google.type.Money", { currencyCode: "EUR" }],
    ["google.longrunning.Operation", { name: "a" }],
    ["spare.Detail", { id: "a" }],
  ])("holds %s, which nothing imports", (name, fields) => {
    const detail = { "@type": `type.googleapis.com/${name}`, ...fields };
    const spare = protoOf("spare", "message Detail { string id = 1; } message Bad { Nope a = 1; }");
    expect(roundTrip({ "spare.proto": spare }, detail)).toEqual(detail);
  });

  test("holds the project's own copy of a built-in type, where it has one", () => {
    const detail = { "@type": "x/google.rpc.ErrorInfo", own: "a" };
    const files = { "own.proto": protoOf("google.rpc", "message ErrorInfo { string own = 1; }") };
    expect(roundTrip(files, detail)).toEqual(detail);
  });
});
