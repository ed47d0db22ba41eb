import { afterAll, describe, expect, test } from "vitest";
import { folderWith } from "../../support/files.ts";
import { bridged } from "../../support/schema-backend.ts";

/** A field's declaration, its rule in protoc-gen-validate's words, a value that meets it, and one that breaks it. */
const PGV = [
  ["string", "string.min_len = 2", "你好", "你"],
  ["string", "string = {max_bytes: 3}", "你", "你好"],
  ["string", 'string = {prefix: "a", suffix: "z", not_contains: "-"}', "az", "a-z"],
  ["string", String.raw`string.pattern = "(?i)^\\p{Han}+[[:alpha:]]$"`, "你A", "A"],
  ["string", 'string.pattern = "^(a+)+$"', "aaa", `${"a".repeat(5000)}!`],
  ["string", 'string = {in: ["a", "b"]}', "b", "c"],
  ["string", "string.email = true", "Li Lei <li@example.com>", "li@"],
  ["string", "string = {email: true, ignore_empty: true}", "", " "],
  ["string", "string.hostname = true", "example.com.", "a_b"],
  ["string", "string.uri = true", "https://example.com/a b/书", "/a"],
  ["string", "string.uri_ref = true", "/a", "%zz"],
  ["string", "string.ipv4 = true", "192.0.2.1", "::1"],
  ["string", "string.address = true", "::1", "a b"],
  ["string", "string.uuid = true", "00000000-0000-4000-8000-000000000000", "0"],
  ["string", "string.well_known_regex = HTTP_HEADER_NAME", "x-a", "x a"],
  ["string", "string.alphabets = true", "aZ", "a1"],
  ["string", "string.alphanums = true", "a1", "a_"],
  ["string", "string.lowercase = true", "az", "aZ"],
  ["bytes", String.raw`bytes = {prefix: "\xff", max_len: 2}`, "/wA=", "AAA="],
  ["bool", "bool.const = true", true, false],
  ["int32", "int32 = {gt: 0, lte: 10}", 10, 0],
  ["int32", "int32 = {lt: 0, gt: 10}", 11, 5],
  ["sint32", "sint32 = {gte: 5, ignore_empty: true}", 0, 4],
  ["uint64", "uint64.lte = 9007199254740992", "9007199254740992", "9007199254740993"],
  ["double", "double = {gte: 0, lt: 1}", 0.5, "NaN"],
  ["float", "float = {not_in: [0.1]}", 0.2, 0.1],
  ["optional int32", "int32.gt = 0", null, 0],
  ["Colour", "enum.defined_only = true", 1, 7],
  ["Colour", "enum = {not_in: [0]}", "RED", "NONE"],
  ["Inner", "message.required = true", { n: 1 }, null],
  ["Inner", "message = {required: true, skip: true}", { n: -1 }, null],
  ["repeated int32", "repeated = {min_items: 1, unique: true}", [1, 2], [1, 1]],
  ["repeated int32", "repeated = {min_items: 2, ignore_empty: true}", [], [1]],
  ["repeated string", "repeated.items.string.email = true", ["a@b.c"], ["a@b.c", "a"]],
  ["repeated Inner", "repeated = {max_items: 1, items: {message: {skip: true}}}", [{ n: -1 }], [{}, {}]],
  ["map<string, int32>", "map.keys.string.min_len = 2", { ab: 0 }, { a: 0 }],
  ["map<string, int32>", "map = {min_pairs: 1, values: {int32: {gt: 0}}}", { a: 1 }, { a: 0 }],
  ["map<string, Inner>", "map.no_sparse = true", { a: { n: 1 } }, { a: { n: -1 } }],
  ["google.protobuf.Int32Value", "int32.gt = 3", null, 3],
  ["google.protobuf.StringValue", "string.email = true", "a@b.c", "a"],
  ["google.protobuf.Duration", "duration = {required: true, lt: {seconds: 2}}", "1.5s", null],
  ["google.protobuf.Timestamp", "timestamp.lt_now = true", "2000-01-01T00:00:00Z", "9000-01-01T00:00:00Z"],
  ["google.protobuf.Any", 'any = {in: ["x/Inner"]}', { "@type": "x/Inner" }, { "@type": "y/Inner" }],
].map(([type, rule, ...values]) => [type, `(validate.rules).${rule}`, ...values]);

const BUF = [
  ["string", "required = true", "a", ""],
  ["string", "string.email = true", "li@example.com", "Li Lei <li@example.com>"],
  ["string", "string.(is_slug) = true", "a-b", "a b"],
  ["int32", 'cel = {id: "even", message: "must be even", expression: "this % 2 == 0"}', 2, 3],
  ["repeated Inner", "repeated.min_items = 1", [{ n: 1 }], [{ n: -1 }]],
  ["google.protobuf.Timestamp", "timestamp.gt_now = true", "9000-01-01T00:00:00Z", "2000-01-01T00:00:00Z"],
].map(([type, rule, ...values]) => [type, `(buf.validate.field).${rule}`, ...values]);

const CASES = [...PGV, ...BUF];
const SPELLINGS = [
  ["validate/validate.proto", "validate"],
  ["validate.proto", "validate"],
  ["trpc/common/validate.proto", "validate"],
  ["trpc/validate/validate.proto", "trpc.validate"],
  ["trpc/v2/validate/validate.proto", "trpc.v2.validate"],
];

const service = (names) =>
  `service S { ${names.map((name) => `rpc ${name}(.${name}) returns (.${name});`).join("\n")} }`;
const imports = (...names) => names.map((name) => `import "${name}.proto";`).join("\n");
const spelled = ([file, prefix], index) => `syntax = "proto3"; package p${index}; import "${file}";
  message Off { option (${prefix}.disabled) = true; int32 n = 1 [(${prefix}.rules).int32.gt = 0]; }
  message Out { option (${prefix}.ignored) = true; int32 n = 1 [(${prefix}.rules).int32.gt = 0]; }
  message M {
    int32 n = 1 [(${prefix}.rules).int32.gt = 0];
    oneof key { option (${prefix}.required) = true; string a = 2 [(${prefix}.rules).string.min_len = 1]; int32 b = 3; }
    Off off = 4;
    Out out = 5;
  }
  service S { rpc Call(M) returns (M); }`;

const folder = folderWith({
  "slug.proto": `syntax = "proto2"; ${imports("buf/validate/validate")}
    extend buf.validate.StringRules {
      optional bool is_slug = 9001 [(buf.validate.predefined).cel = {
        id: "string.is_slug" message: "must be a slug" expression: "this.matches('^[a-z-]+$')"
      }];
    }`,
  "cases.proto": `syntax = "proto3";
    ${imports("validate/validate", "buf/validate/validate", "slug")}
    ${imports(...["any", "duration", "timestamp", "wrappers"].map((name) => `google/protobuf/${name}`))}
    enum Colour { NONE = 0; RED = 1; }
    message Inner { int32 n = 1 [(validate.rules).int32.gte = 0]; }
    message Span {
      option (buf.validate.message).cel = {id: "order" message: "must not end before it starts" expression: "this.to >= this.from"};
      option (buf.validate.message).cel = {id: "share" expression: "100 / (this.to + 1) >= 0"};
      int32 from = 1;
      int32 to = 2;
    }
    message Tree { repeated Tree twigs = 1; map<string, Inner> leaves = 2; }
    ${CASES.map(([type, rule], index) => `message M${index} { ${type} the_value = 1 [${rule}]; }`).join("\n")}
    ${service(["Span", "Tree", ...CASES.map((_, index) => `M${index}`)])}`,
  ...Object.fromEntries(SPELLINGS.map((spelling, index) => [`p${index}.proto`, spelled(spelling, index)])),
});
const { send, refusal } = await bridged("trpc", folder, { keys: { validate: true }, whenDone: afterAll });

test.each(CASES.map((each, index) => [...each, index]))("%s [%s]", async (_type, _rule, good, bad, index) => {
  expect(await send(`/S/M${index}`, { body: { the_value: good } })).toMatchObject({ status: 200 });
  expect(await refusal(`/S/M${index}`, { body: { the_value: bad } })).toMatch(/^400 51 the_value\b/);
});

describe.each(SPELLINGS.map(([file], index) => [file, `/p${index}.S/Call`]))("imported as %s", (_, path) => {
  test("fields and oneofs are checked, and disabled or ignored messages are not", async () => {
    expect(await send(path, { body: { n: 1, b: 0, off: {}, out: {} } })).toMatchObject({ status: 200 });
    const { json } = await send(path, { body: {} });
    expect(json.details[0].fieldViolations.map(({ field }) => field).sort()).toEqual(["key", "n"]);
  });
});

test("a rule on a whole message names no field", async () => {
  expect(await refusal("/S/Span?from=2&to=1")).toBe("400 51 must not end before it starts");
});

test("a rule that cannot be applied to the values is not met", async () => {
  expect(await refusal("/S/Span?from=-1&to=-1")).toMatch(/^400 51 a rule cannot be applied: .*zero/);
});

test("rules are found at any depth", async () => {
  const body = { twigs: [{}, { twigs: [{ leaves: { a: { n: -1 } } }] }] };
  expect(await refusal("/S/Tree", { body })).toMatch(/^400 51 twigs\[1\]\.twigs\[0\]\.leaves\["a"\]\.n: /);
});

describe("a large request", () => {
  const twigs = (length) => ({ body: { twigs: Array.from({ length }, () => ({ leaves: { a: { n: -1 } } })) } });

  test("has 100 violations in its message, and 1,000 in its details", async () => {
    const { json, headers } = await send("/S/Tree", twigs(1500));
    expect([json.message.split("; ").at(-1), json.details[0].fieldViolations.length]).toEqual(["and 1400 more", 1000]);
    expect(headers["trpc-error-msg"].length).toBeLessThan(4096);
  });

  test("of over 20,000 values has only the first", async () => {
    expect((await send("/S/Tree", twigs(6000))).json.details[0].fieldViolations).toHaveLength(1);
  });

  test("of over 250,000 is refused unread", async () => {
    expect(await refusal("/S/Tree", twigs(70_000))).toMatch(/^413 1 the request holds more than 250000 values/);
  });
});
