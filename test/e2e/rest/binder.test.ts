import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { dataPath, folderWith } from "../../support/files.ts";
import { bridged } from "../../support/schema-backend.ts";

const service = folderWith({
  "sink.proto": `syntax = "proto3";
    import "google/api/annotations.proto";
    import "kitchen.proto";
    import "legacy.proto";
    service Kitchen {
      rpc Fill(kitchen.Sink) returns (kitchen.Sink) {
        option (google.api.http) = { get: "/sink" additional_bindings { post: "/sink" body: "*" } };
      }
      rpc Old(kitchen.Legacy) returns (kitchen.Legacy) {
        option (google.api.http) = { get: "/old" additional_bindings { post: "/old/{id}" body: "*" } };
      }
    }`,
});
const { received, refusal } = await bridged("grpc", [service, dataPath("protos/kitchen")]);

async function multipart(pairs) {
  const form = new FormData();
  for (const pair of pairs) form.append(...pair);
  const encoded = new Response(form);
  return { body: Buffer.from(await encoded.arrayBuffer()), headers: Object.fromEntries(encoded.headers) };
}

/** Each gives the arguments of a request that says what this query says. */
const WAYS = {
  "a REST query": (query) => [`/sink?${query}`],
  "a method's query": (query) => [`/Kitchen/Fill?${query}`],
  "a form": (body) => ["/sink", { body, headers: { "content-type": "application/x-www-form-urlencoded" } }],
  multipart: async (query) => ["/sink", await multipart(new URLSearchParams(query))],
};

describe.each(Object.entries(WAYS))("%s", (_, way) => {
  test.each([
    ["a_double=-1.5e3&aFloat=Infinity", { a_double: -1500, a_float: "Infinity" }],
    ["an_int32=-2147483648&a_uint32=4294967295", { an_int32: -2147483648, a_uint32: 4294967295 }],
    [
      "anInt64=-9007199254740993&aUint64=9007199254740993",
      { an_int64: "-9007199254740993", a_uint64: "9007199254740993" },
    ],
    ["aSint32=5&aSint64=-5&aFixed32=5&aFixed64=5", { a_sint32: 5, a_sint64: "-5", a_fixed32: 5, a_fixed64: "5" }],
    ["aSfixed32=-5&aSfixed64=-5&far=1&maybe=0", { a_sfixed32: -5, a_sfixed64: "-5", far: 1, maybe: 0 }],
    ["A_BOOL=1&a_string=a+b%2Bc%F0%9F%98%80", { a_bool: true, a_string: "a b+c😀" }],
    ["some_bytes=-_8&blobs=+/8=&blobs=", { some_bytes: "+/8=", blobs: ["+/8=", ""] }],
    ["colour=COLOUR_RED&colours=-1&colours=7", { colour: "COLOUR_RED", colours: ["COLOUR_INFRARED", 7] }],
    ["box.inner.w=1&box[inner][h]=2&box.tags=a,b", { box: { inner: { w: 1, h: 2 }, tags: ["a,b"] } }],
    ["crate.w=1&crate.h=2", { crate: { w: 1, h: 2 } }],
    ["numbers=1&numbers[]=-2&numbers[2]=3&ratios=0", { numbers: ["1", "-2", "3"], ratios: [0] }],
    ["boxes[0].w=1&boxes[1].w=2&boxes[0].tags=a", { boxes: [{ w: 1, tags: ["a"] }, { w: 2 }] }],
    ["boxes=%7B%22w%22:1%7D&nothing=%7B%7D", { boxes: [{ w: 1 }], nothing: {} }],
    ["labels[env]=prod&labels%5Ba.b%5D=&labels.c=d", { labels: { env: "prod", "a.b": "", c: "d" } }],
    ["labels=k&labels=v", { labels: { k: "v" } }],
    ["boxesById[-7].w=1&weights[1]=0.5", { boxes_by_id: { "-7": { w: 1 } }, weights: { 1: 0.5 } }],
    ["coloursByFlag[false]=COLOUR_RED", { colours_by_flag: { false: "COLOUR_RED" } }],
    ["since=2024-03-01T20:00:00.5+08:00", { since: "2024-03-01T12:00:00.500Z" }],
    ["since.seconds=1709294400&wait=1.5s", { since: "2024-03-01T12:00:00Z", wait: "1.500s" }],
    ["wait=-1h1m0.5ms", { wait: "-3660.000500s" }],
    ["updateMask=displayName,home_address.zipCode", { update_mask: "displayName,homeAddress.zipCode" }],
    ["wrappedInt=0&wrappedText=&wrappedFlag=false", { wrapped_int: "0", wrapped_text: "", wrapped_flag: false }],
    ["extra.a.b=1&extra[c]=text&anything=null", { extra: { a: { b: 1 }, c: "text" }, anything: null }],
    ["things=[1,%22a%22]", { things: [1, "a"] }],
    ["packed=%7B%22@type%22:%22x/kitchen.Box%22,%22w%22:1%7D", { packed: { "@type": "x/kitchen.Box", w: 1 } }],
  ])("binds %s", async (query, request) => expect(await received(...(await way(query)))).toEqual(request));

  test.each([
    ["anInt32=1.5", 'anInt32: expected a 32-bit integer, got "1.5"'],
    ["anInt32=2147483648", "anInt32: expected a 32-bit integer"],
    ["anInt32=", "anInt32: expected a 32-bit integer"],
    ["anInt32=0x100000000", "anInt32: expected a 32-bit integer"],
    ["anInt32=+1", "anInt32: expected a 32-bit integer"],
    ["aUint64=18446744073709551616", "aUint64: expected an unsigned 64-bit integer"],
    ["aFloat=1e39", "aFloat: expected a number in the range of a float"],
    ["aDouble=1,5", "aDouble: expected a number"],
    ["aBool=maybe", 'aBool: expected true or false, got "maybe"'],
    ["colour=PINK", "colour: expected a value of kitchen.Colour (COLOUR_UNSPECIFIED, COLOUR_RED"],
    ["someBytes=a", "someBytes: expected a base64 string"],
    ["numbers=1,2", "numbers: expected a 64-bit integer"],
    ["numbers[1]=1", "numbers[1]: expected the index [0]"],
    ["aString=a&a_string=b", "a_string: expected it once, got it twice"],
    ["aString.x=1", "aString.x: expected a single value"],
    ["labels[a]=1&labels[a]=2", "labels[a]: expected it once"],
    ["labels=k", "labels: expected a key and a value, as in labels[key]=value"],
    ["weights[x]=1", 'weights: expected an unsigned 32-bit integer as a key, got "x"'],
    ["boxes[0].w=x", "boxes[0].w: expected a 32-bit integer"],
    ["box=1", "box: expected an object"],
    ["box=%7B%22depth%22:1%7D", "box.depth: unknown field"],
    ["box.depth=1", "box.depth: unknown field; kitchen.Box has w, h, tags, inner"],
    ["undefined=1", "undefined: unknown field"],
    ["word=a&crate.w=1", "expected one member of the oneof choice"],
    ["since=2024-02-30T00:00:00Z", "since: expected"],
    ["wait=90", "wait: expected"],
    ["updateMask=a,,b", "updateMask: expected field paths"],
    [`box${".inner".repeat(101)}.w=1`, "100"],
  ])("refuses %s", async (query, cause) => {
    const answer = await refusal(...(await way(query)));
    expect([answer.slice(0, 6), answer]).toEqual(["400 1 ", expect.stringContaining(cause)]);
  });
});

test("any text comes through each way unchanged", async () => {
  const line = fc.string({ unit: "binary" }).filter((text) => !/[\r\n]/.test(text));
  const check = async (tags, way) => {
    const query = new URLSearchParams(tags.map((tag) => ["box.tags", tag]));
    expect(await received(...(await way(String(query))))).toEqual({ box: { tags } });
  };
  const property = fc.asyncProperty(fc.array(line, { minLength: 1 }), fc.constantFrom(...Object.values(WAYS)), check);
  await fc.assert(property, { seed: 5, numRuns: 60 });
});

test("a required field may come from the path, and is missed if it comes from nowhere", async () => {
  expect(await received("/old/1", { body: { detail: { size: 2 } } })).toEqual({ id: 1, detail: { size: 2 } });
  expect(await received("/old?id=1&detail.size=2")).toEqual({ id: 1, detail: { size: 2 } });
  expect(await refusal("/old?name=a")).toBe("400 1 id: expected a value for this required field, got none");
});

test("there is a limit to the parameters", async () => {
  for (const way of [WAYS["a form"], WAYS.multipart])
    expect(await refusal(...(await way("numbers=1&".repeat(10_001))))).toMatch(/^400 1 there are more than 10000 par/);
});

describe("multipart", () => {
  const binary = Buffer.from("00ff0d0a2d2d", "hex");
  const raw = (...parts) => ({
    body: Buffer.from(`${parts.map((part) => `--b\r\n${part}\r\n`).join("")}--b--\r\n`, "latin1"),
    headers: { "content-type": "multipart/form-data; boundary=b" },
  });
  const named = (name, rest) => `Content-Disposition: form-data; name="${name}"${rest}`;

  test("files go into bytes fields, and text files anywhere", async () => {
    const large = Buffer.alloc(3 << 20, binary);
    const files = { some_bytes: large, "blobs[0]": binary, "blobs[1]": "", a_string: "你好", box: '{"w":1}' };
    const pairs = Object.entries(files).map(([name, content]) => [name, new Blob([content]), "文件.bin"]);
    expect(await received("/sink", await multipart(pairs))).toEqual({
      some_bytes: large.toString("base64"),
      blobs: [binary.toString("base64"), ""],
      a_string: "你好",
      box: { w: 1 },
    });
  });

  test.each([
    ["a part in GBK", named("word", "\r\nContent-Type: text/plain; charset=GBK\r\n\r\n\xc4\xe3"), { word: "你" }],
    ["a name in UTF-8", named("labels[\xe4\xbd\xa0]", "\r\n\r\na"), { labels: { 你: "a" } }],
    ["a name with no quotes", "content-disposition: form-data; name=word\r\n\r\na", { word: "a" }],
    [
      "a picture with no file name",
      named("someBytes", "\r\nContent-Type: image/png\r\n\r\n\xff"),
      { some_bytes: "/w==" },
    ],
    ["a file whose name is empty", named("someBytes", '; filename=""\r\n\r\n\xff'), { some_bytes: "/w==" }],
    ["an input in which no file was chosen", named("blobs", '; filename=""\r\n\r\n'), {}],
  ])("reads %s", async (_, part, request) => expect(await received("/sink", raw(part))).toEqual(request));

  test("a form with no parts is the default message", async () => expect(await received("/sink", raw())).toEqual({}));

  test.each([
    [named("word", "\r\n\r\n\xc4\xe3"), 'the part "word" is not UTF-8'],
    [named("word", '; filename="a"\r\n\r\n\xff'), "word: expected text, got a binary file"],
    [named("word", "\r\nContent-Transfer-Encoding: base64\r\n\r\nYQ=="), 'the part "word" is in "base64"'],
    ["Content-Type: text/plain\r\n\r\na", "each part needs a Content-Disposition with its name"],
    ["no headers", "each part needs a Content-Disposition with its name"],
  ])("refuses %j", async (part, cause) => expect(await refusal("/sink", raw(part))).toContain(`400 1 ${cause}`));

  test("a body that is cut short, or has no boundary, is refused", async () => {
    const { body, headers } = raw(named("word", "\r\n\r\nsome text"));
    expect(await refusal("/sink", { body: body.subarray(0, -12), headers })).toMatch(/^400 1 .*end of multipart/);
    expect(await refusal("/sink", { body, headers: { "content-type": "multipart/form-data" } })).toMatch(
      /^400 1 .*boundary/,
    );
  });
});
