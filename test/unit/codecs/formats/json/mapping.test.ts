import { describe, expect, test } from "vitest";
import { SizeLimitExceeded } from "../../../../../codecs/core/error.ts";
import { querySerializer } from "../../../../../codecs/formats/form/serializer.ts";
import { jsonSerializer } from "../../../../../codecs/formats/json/serializer.ts";
import { DEMO_PROTOS, dataPath, ORDER } from "../../../../support/files.ts";
import { load, options, parse, print, typeOf } from "../../../../support/schema.ts";

const schema = load([dataPath("protos/kitchen"), DEMO_PROTOS]);
const [sink, box, legacy, modern] = ["Sink", "Box", "Legacy", "Modern"].map((name) =>
  typeOf(schema, `kitchen.${name}`),
);
const order = typeOf(schema, "trpc.demo.probe.Order");
const echo = (type, json, preset = "standard") => print(type, parse(type, json, preset), preset);

describe("presets", () => {
  const json = '{"orderId":1,"state":"STATE_PAID"}';
  test.each([
    ["trpc", '{"order_id":"1","state":1,"items":[],"labels":{},"ship_to":null,"signature":"","adjustments":[]}'],
    [
      "rest",
      '{"orderId":"1","state":"STATE_PAID","items":[],"labels":{},"shipTo":null,"signature":"","adjustments":[]}',
    ],
    ["standard", '{"orderId":"1","state":"STATE_PAID"}'],
  ])("%s", (preset, expected) => expect(echo(order, json, preset)).toBe(expected));

  test("order.json comes back byte for byte", () => expect(echo(order, ORDER, "trpc")).toBe(ORDER.toString()));

  test("rest and standard ignore unknown fields and enum names", () => {
    expect(echo(sink, '{"nope":{"a":[1,"\\"",null]},"colours":["PINK","COLOUR_RED"],"colour":"PINK"}')).toBe(
      '{"colours":["COLOUR_RED"]}',
    );
  });
});

test.each([
  ['{"anInt64":9223372036854775807}', '{"anInt64":"9223372036854775807"}'],
  ['{"anInt64":-9007199254740993}', '{"anInt64":"-9007199254740993"}'],
  ['{"aUint64":1.8446744073709551615e19}', '{"aUint64":"18446744073709551615"}'],
  ['{"anInt32":"1.50e2"}', '{"anInt32":150}'],
  ['{"aDouble":-0.0,"aFloat":0.1}', '{"aDouble":-0,"aFloat":0.1}'],
  ['{"aDouble":"NaN","aFloat":"-Infinity"}', '{"aDouble":"NaN","aFloat":"-Infinity"}'],
  ['{"aString":"\\ud83d\\ude00\\u0000\\/"}', '{"aString":"😀\\u0000/"}'],
  ['{"someBytes":"-_8"}', '{"someBytes":"+/8="}'],
  ['{"maybe":0,"anInt32":0,"word":""}', '{"maybe":0,"word":""}'],
  ['{"word":null,"count":"0"}', '{"count":"0"}'],
  ['{"anything":null,"box":null}', '{"anything":null}'],
  ['{"labels":{"__proto__":"x"}}', '{"labels":{"__proto__":"x"}}'],
  ['{"since":"2024-03-01T20:00:00.5+08:00"}', '{"since":"2024-03-01T12:00:00.500Z"}'],
  ['{"packed":{"w":1,"@type":"x/kitchen.Box"}}', '{"packed":{"@type":"x/kitchen.Box","w":1}}'],
  ['\ufeff {\r\n"a_\\u0062ool" : true } ', '{"aBool":true}'],
])("%s reads back as %s", (json, expected) => expect(echo(sink, json)).toBe(expected));

test("proto2: groups, extensions, presence and required fields", () => {
  const json = '{"id":0,"detail":{"size":2},"[kitchen.nickname]":"x"}';
  expect(echo(legacy, json)).toBe(json);
  expect(echo(legacy, '{"id":1}', "trpc")).toBe('{"id":1,"name":null,"detail":null}');
  expect(() => parse(legacy, "{}")).toThrow("id: expected a value for this required field, got none");
});

test("editions: presence is explicit unless a feature says otherwise", () => {
  expect(echo(modern, '{"n":0,"quiet":0,"child":{"n":1}}')).toBe('{"n":0,"child":{"n":1}}');
});

describe("an error names the path, what was expected and what came", () => {
  test.each([
    ['{"boxes":[{},{"inner":{"w":"wide"}}]}', 'boxes[1].inner.w: expected a 32-bit integer, got "wide"'],
    ['{"aUint32":-1}', "a_uint32: expected an unsigned 32-bit integer, got -1"],
    ['{"anInt64":9223372036854775808}', "an_int64: expected a 64-bit integer, got 9223372036854775808"],
    ['{"anInt64":1e999999999}', "an_int64: expected a 64-bit integer, got 1e999999999"],
    ['{"anInt32":1.5}', "an_int32: expected a 32-bit integer, got 1.5"],
    ['{"aFloat":1e39}', "a_float: expected a number in the range of a float, got 1e39"],
    ['{"labels":{"a":1}}', 'labels["a"]: expected a string, got 1'],
    ['{"labels":{"a":"","a":""}}', 'labels["a"]: expected it once, got it twice'],
    ['{"boxesById":{"x":{}}}', 'boxes_by_id: expected a 64-bit integer as a key, got "x"'],
    ['{"numbers":{}}', "numbers: expected an array, got an object"],
    ['{"numbers":[null]}', "numbers[0]: expected a 64-bit integer, got null"],
    [
      '{"colour":"PINK"}',
      'colour: expected a value of kitchen.Colour (COLOUR_UNSPECIFIED, COLOUR_RED, COLOUR_INFRARED), got "PINK"',
    ],
    ['{"box":{"width":1}}', "box.width: unknown field; kitchen.Box has w, h, tags, inner"],
    ['{"word":"a","count":1}', "count: expected one member of the oneof choice, got a second"],
    ['{"aBool":true,"a_bool":true}', "a_bool: expected it once, got it twice"],
    ['{"someBytes":"a*"}', 'some_bytes: expected a base64 string, got "a*"'],
    ['{"aString":"\\ud83d"}', "a_string: expected Unicode text, got the lone surrogate \\ud83d"],
    ['{"since":"2023-02-30T00:00:00Z"}', "since: expected an RFC 3339 time"],
    [
      '{"packed":{"@type":"x/no.Such"}}',
      'packed: expected the URL of a loaded message type in "@type", got "x/no.Such"',
    ],
    ['{"aBool":true,}', 'invalid JSON at byte 14: expected a name in double quotes, got "}"'],
    ['{"box":{"w":1', 'box: invalid JSON at byte 13: expected "," or "}", got the end of the text'],
    ["{} {}", "invalid JSON at byte 3: expected the end of the text"],
    ["[]", "expected an object, got an array"],
  ])("%s", (json, message) => expect(() => parse(sink, json)).toThrow(message));

  test("invalid UTF-8, in either direction", () => {
    const message = "tags[0]: expected UTF-8 text, got invalid UTF-8";
    expect(() => parse(box, Buffer.from('{"tags":["\xc4\xe3"]}', "latin1"))).toThrow(message);
    expect(() => print(box, Buffer.from("1a02c4e3", "hex"))).toThrow(message);
  });

  test("truncated protobuf", () => {
    expect(() => print(box, Buffer.from("22021a05", "hex"))).toThrow(
      "inner: invalid protobuf: it ends in the middle of a field",
    );
  });
});

describe("limits", () => {
  const nested = (depth) => `${'{"inner":'.repeat(depth - 1)}{}${"}".repeat(depth - 1)}`;

  test("100 levels pass and 101 do not, in either direction", () => {
    expect(echo(box, nested(100))).toBe(nested(100));
    expect(() => parse(box, nested(101))).toThrow("nested more than 100 levels deep");
    const bytes = parse(box, nested(100));
    const wrapped = Buffer.concat([Buffer.of(0x22, (bytes.length & 0x7f) | 0x80, bytes.length >> 7), bytes]);
    expect(() => print(box, wrapped)).toThrow("nested more than 100 levels deep");
  });

  test.each(["anything", "ignored"])("a million brackets in %s are refused", (name) => {
    expect(() => parse(sink, `{"${name}":${"[".repeat(1e6)}`, "standard")).toThrow("nested more than 100 levels deep");
  });

  test("printed defaults cannot blow a small reply up without bound", () => {
    const manyEmptyItems = Buffer.from("1a00".repeat(100_000), "hex");
    expect(() => jsonSerializer.fromProtobuf(manyEmptyItems, order, options("trpc", 1 << 20))).toThrow(
      SizeLimitExceeded,
    );
  });

  test("large values survive the growing of the buffers", () => {
    const json = JSON.stringify({
      aString: 'é"\n'.repeat(300_000),
      someBytes: Buffer.alloc(1 << 20, 7).toString("base64"),
    });
    expect(echo(sink, json) === json).toBe(true);
  });
});

describe("a map with so many keys that some share a hash", () => {
  const entries = Array.from({ length: 300_000 }, (_, index) => `"key${index}":"a"`).join();
  const json = `{"labels":{${entries}}}`;

  test("keeps them all", () => expect(echo(sink, json) === json).toBe(true));

  test("is refused in JSON for one key that repeats", () =>
    expect(() => parse(sink, `{"labels":{${entries},"key7":"b"}}`)).toThrow('labels["key7"]: expected it once'));

  test("keeps the last value in protobuf for one key that repeats", () => {
    const records = Buffer.concat([parse(sink, json), parse(sink, '{"labels":{"key7":"b"}}')]);
    expect(print(sink, records, "standard") === json.replace('"key7":"a"', '"key7":"b"')).toBe(true);
  });
});

describe("query fields", () => {
  const bind = (query) =>
    print(sink, querySerializer.toProtobuf(Buffer.from(query), sink, options("trpc")), "standard");

  test.each([
    ["", "{}"],
    ["a_string=a+b%2Bc", '{"aString":"a b+c"}'],
    ["aUint64=9007199254740993&A_BOOL=1&colour=1", '{"aUint64":"9007199254740993","aBool":true,"colour":"COLOUR_RED"}'],
    ["numbers=1&numbers[]=-2&numbers[2]=3", '{"numbers":["1","-2","3"]}'],
    ["crate.w=1&crate.h=2", '{"crate":{"w":1,"h":2}}'],
    [
      "labels[env]=prod&labels[a.b]=web&boxes_by_id[7].w=1",
      '{"labels":{"env":"prod","a.b":"web"},"boxesById":{"7":{"w":1}}}',
    ],
    ["since=2024-03-01T12:00:00Z&wrapped_flag=true", '{"since":"2024-03-01T12:00:00Z","wrappedFlag":true}'],
    ["updateMask=displayName,home_address.zipCode", '{"updateMask":"displayName,homeAddress.zipCode"}'],
    ['boxes={"w":1}', '{"boxes":[{"w":1}]}'],
  ])("?%s", (query, expected) => expect(bind(query)).toBe(expected));

  test.each([
    ["an_int32=abc", 'an_int32: expected a 32-bit integer, got "abc"'],
    ["a_bool=maybe", 'a_bool: expected true or false, got "maybe"'],
    ["a_string=a&aString=b", "aString: expected it once, got it twice"],
    ["box.depth=1", "box.depth: unknown field"],
    ["a_string=%c4%e3", 'the parameter "a_string" is not UTF-8'],
    ['box={},"aBool":true', "box: invalid JSON"],
  ])("?%s is refused", (query, message) => expect(() => bind(query)).toThrow(message));
});
