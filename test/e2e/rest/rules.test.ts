import { once } from "node:events";
import { gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { WebSocket } from "ws";
import { trpcClient } from "../../support/peers.ts";
import { bridged, RPC_PROTOCOLS } from "../../support/schema-backend.ts";
import { SHOP, Watch } from "../../support/shop.ts";

const FORM = "application/x-www-form-urlencoded";
const typed = (type, body, more = {}) => ({ body, headers: { "content-type": type }, ...more });

describe.each(RPC_PROTOCOLS)("to %s", async (protocol) => {
  const { send, received, refusal, calls, port, ports } = await bridged(protocol, SHOP, { implementations: { Watch } });

  describe("templates", () => {
    test.each([
      ["/v1/tags/red", { name: "red" }],
      ["/v1/tags/all", {}],
      ["/v1/tags/red:count", { name: "red" }],
      ["/v1/tags/team:7:count", { name: "team:7" }],
      ["/v1/tags/red%3Acount", { name: "red:count" }],
      ["/v1/tags/team:7", { name: "team:7" }],
      ["/v1/tags/a%2Fb", { name: "a/b" }],
      ["/v1/tags/a+b%20%25%3F%E4%BD%A0", { name: "a+b %?你" }],
      ["/v1/tags/%252F", { name: "%2F" }],
      ["/v1/files/a%2Fb", { name: "a%2Fb" }],
      ["/v1/files/a/b%20c/d.txt", { name: "a/b c/d.txt" }],
      ["/v1/files", {}],
      ["/v1/copies/old/a/b:peek", { name: "old/a/b" }],
      ["/v1/copies/old:peek", { name: "old" }],
      ["/v1/shelves/1/books/2", { name: "shelves/1/books/2" }],
      ["/v1/any/x/9007199254740993/Xi'an", { id: "9007199254740993", item: { maker: { city: "Xi'an" } } }],
      [
        "/v1/typed/STATE_OPEN/true/2024-03-01T12:00:00Z",
        { state: "STATE_OPEN", urgent: true, since: "2024-03-01T12:00:00Z" },
      ],
      ["/v1/codes/0", { code: 0 }],
      [encodeURI("/v1/商品/茶"), { name: "茶" }],
      ["/?name=root", { name: "root" }],
    ])("GET %s", async (path, request) => expect(await received(path)).toEqual(request));

    test.each([
      ["/v1/codes/abc", '400 1 code: expected a 32-bit integer, got "abc"'],
      ["/v1/any/x/-1/y", '400 1 id: expected an unsigned 64-bit integer, got "-1"'],
      ["/v1/tags/%C4%E3", "400 1 name: expected UTF-8 in the path"],
      ["/v1/tags/a/b", "404 1002 no route matches /v1/tags/a/b"],
      ["/v1/tags/", "404 1002 no route matches /v1/tags/"],
      ["/v1/shelves/1/tapes/2", "404 1002 no route matches /v1/shelves/1/tapes/2"],
      ["/v1/body/tags", "405 1002 /v1/body/tags takes POST, not GET"],
    ])("GET %s is refused", async (path, expected) => expect(await refusal(path)).toBe(expected));

    test.each([
      ["GET", "Get"],
      ["DELETE", "Get"],
      ["POST", "Put"],
      ["SEARCH", "Put"],
    ])("the verb %s chooses %s", async (method, name) => {
      await received("/v1/tags/red", { method });
      expect(calls.at(-1)).toMatchObject({ method: name, requests: [{ name: "red" }] });
    });

    test("a custom rule for * takes any verb", async () => {
      expect(await received("/v1/every/a", { method: "REPORT", body: { sku: "s" } })).toEqual({
        name: "a",
        item: { sku: "s" },
      });
      expect(await received("/v1/every/a")).toMatchObject({ name: "a" });
    });

    test("an RPC caller has no REST rules", async () => {
      await expect(trpcClient(ports[1])("/v1/tags/red", "")).rejects.toMatchObject({ code: 1002 });
    });
  });

  describe("bodies", () => {
    test.each([
      ["the path overrides the body", "/v1/tags/a", { name: "b", id: 1 }, { name: "a", id: "1" }],
      ["the whole body leaves nothing to the query", "/v1/tags/a?id=2&x=1", {}, { name: "a" }],
      ["no bytes are the default message", "/v1/tags/a", "", { name: "a" }],
      ["an unknown field is ignored", "/v1/tags/a", { colour: 1 }, { name: "a" }],
      ["a rule with no body reads none", "/v1/tags/a:touch?id=2", { urgent: true }, { name: "a", id: "2" }],
      [
        "body, path and query meet",
        "/v1/items/s?id=2&item.unit_price=9",
        { sku: "t", unitPrice: 1 },
        { id: "2", item: { sku: "s", unit_price: 1 } },
      ],
      ["a list", "/v1/body/tags", '["a","b"]', { tags: ["a", "b"] }],
      ["a scalar", "/v1/body/name", '"a"', { name: "a" }],
      ["a map", "/v1/body/labels", { a: "b" }, { labels: { a: "b" } }],
      ["a nested field", "/v1/body/maker?item.sku=s", { city: "c" }, { item: { sku: "s", maker: { city: "c" } } }],
    ])("%s", async (_, path, body, request) => expect(await received(path, { body })).toEqual(request));

    test("the path's value replaces each of the body's, wherever they stand", async () => {
      const body = Buffer.from("\x10\x01\n\x01b\x22\x01t\n\x01c");
      expect(await received("/v1/tags/a", typed("application/x-protobuf", body))).toEqual({
        name: "a",
        id: "1",
        tags: ["t"],
      });
    });

    test("the query does not override the path", async () => {
      expect(await received("/v1/tags/a?name=b")).toEqual({ name: "a" });
      expect(await refusal('/v1/any/x/1/c?item={"maker":{"city":"d"}}')).toMatch(
        /^400 1 item: expected it either whole/,
      );
    });

    test.each([
      ["/v1/items/s", { unitPrice: "x" }, '400 1 item.unit_price: expected a 32-bit integer, got "x"'],
      ["/v1/body/tags", '["a",1]', "400 1 tags[1]: expected a string, got 1"],
      ["/v1/body/name", '"a","id":1', "400 1 invalid JSON"],
    ])("POST %s with %j is refused", async (path, body, start) => {
      expect(await refusal(path, { body })).toContain(start);
    });

    test("a path and a body cannot fill one oneof", async () => {
      expect(await refusal("/v1/codes/1", { method: "PUT", body: { origin: {} } })).toBe(
        "400 1 code: expected one member of the oneof key, got a second",
      );
    });

    const json = '{"tags":["你好"]}';
    const protobuf = Buffer.from("\x22\x06你好");
    test.each([
      ["curl's default type", FORM, json],
      ["a BOM", "application/json", `\ufeff${json}`],
      ["a BOM under another charset", "application/json; charset=gbk", `\ufeff${json}`],
      ["UTF-16 under curl's type", FORM, Buffer.from(`\ufeff${json}`, "utf16le")],
      ["UTF-16 with no mark", "application/json", Buffer.from(json, "utf16le").swap16()],
      ["GBK", 'application/json; charset="GBK"', Buffer.from('{"tags":["\xc4\xe3\xba\xc3"]}', "latin1")],
      ["fetch's default type", "text/plain;charset=UTF-8", json],
      ["a +json type", "application/merge-patch+json", json],
      ["a form", FORM, "tags=%E4%BD%A0%E5%A5%BD"],
      ["a form with a BOM", FORM, "\ufefftags=你好"],
      ["protobuf", "application/x-protobuf", protobuf],
      ["octets", "application/octet-stream", protobuf],
    ])("%s is read under any verb", async (_, type, body) => {
      const request = { name: "a", tags: ["你好"] };
      for (const method of ["POST", "SEARCH"])
        expect(await received("/v1/tags/a", typed(type, body, { method }))).toEqual(request);
    });

    test.each([
      ["application/json", json],
      [FORM, json],
      [FORM, "tags=你好"],
      ["application/x-protobuf", protobuf],
    ])("%s may be compressed", async (type, body) => {
      const headers = { "content-type": type, "content-encoding": "gzip" };
      expect(await received("/v1/tags/a", { body: gzipSync(body), headers })).toEqual({ name: "a", tags: ["你好"] });
    });

    test("curl's default type does for a list and a scalar too", async () => {
      expect(await received("/v1/body/tags", typed(FORM, '["a"]'))).toEqual({ tags: ["a"] });
      expect(await received("/v1/body/name", typed(FORM, '"a"'))).toEqual({ name: "a" });
    });

    test.each([
      ["text/csv", "a,b", '415 1 the Content-Type "text/csv" is not supported'],
      ["application/xml", "<a/>", "415 1 the body of this call is JSON, a form or protobuf, not xml"],
      ["application/json; charset=klingon", "{}", '415 1 the charset "klingon" is not supported'],
      ["application/json; charset=gbk", Buffer.from('{"name":"\xc4"}', "latin1"), "400 1 the body is not valid gbk"],
      ["application/x-protobuf", Buffer.of(0x22, 3), "400 1 invalid protobuf"],
      [FORM, "colour=red", "400 1 colour: unknown field"],
    ])("%s that does not fit is refused", async (type, body, start) => {
      expect(await refusal("/v1/tags/a", typed(type, body))).toContain(start);
    });
  });

  describe("the update mask", () => {
    const maskOf = async (options, query = "") =>
      (await received(`/v1/items/s${query}`, { method: "PATCH", ...options })).update_mask;

    test.each([
      [{ unitPrice: 1, maker: { zip_code: "z" } }, "maker.zipCode,unitPrice"],
      [{ unitPrice: 0, maker: null, tags: [] }, "maker,tags,unitPrice"],
      [{ labels: { a: "b" }, extra: { a: { b: 1 } }, maker: {} }, "extra,labels,maker"],
      [{ colour: { a: 1 }, photo: "" }, "photo"],
      ['\ufeff{"unitPrice":1}', "unitPrice"],
      [{}, undefined],
    ])("of %j is %s", async (body, mask) => expect(await maskOf({ body })).toBe(mask));

    test("comes from a form or protobuf too", async () => {
      expect(await maskOf(typed(FORM, "unitPrice=0&maker.city=c"))).toBe("maker.city,unitPrice");
      expect(await maskOf(typed("application/x-protobuf", Buffer.of(0x10, 1)))).toBe("unitPrice");
    });

    test("is the caller's if the query has one, and is made for PATCH alone", async () => {
      expect(await maskOf({ body: { unitPrice: 1 } }, "?updateMask=tags")).toBe("tags");
      expect(await maskOf({ body: { unitPrice: 1 }, method: "PUT" })).toBeUndefined();
    });
  });

  describe("replies", () => {
    test("have the rest preset, and the method's path keeps its own", async () => {
      expect((await send("/v1/tags/a?id=9007199254740993")).text).toBe(
        '{"name":"a","id":"9007199254740993","item":null,"tags":[],"labels":{},"state":"STATE_UNSPECIFIED","urgent":false,"since":null,"updateMask":null}',
      );
      expect((await send("/shop.v1.Cart/List", { body: {} })).json).toMatchObject({ state: 0, update_mask: null });
    });

    test.each([
      ["tags?tags=a&tags=b", '["a","b"]'],
      ["tags", "[]"],
      ["id?id=7", '"7"'],
      ["id", '"0"'],
      ["labels?labels[a]=b", '{"a":"b"}'],
      ["city?item.maker.city=c&name=n", '"c"'],
      ["item?item.unit_price=2", '{"sku":"","unitPrice":2,"maker":null,"tags":[],"labels":{},"extra":null,"photo":""}'],
    ])("response_body picks %s", async (path, text) => {
      expect(await send(`/v1/pick/${path}`)).toMatchObject({ text, headers: { "content-type": "application/json" } });
    });

    test.each(["application/x-protobuf", "application/octet-stream"])("are protobuf for Accept: %s", async (accept) => {
      for (const path of ["/v1/tags/s", "/v1/pick/item?item.sku=s"])
        expect(await send(path, { headers: { accept } })).toMatchObject({
          text: "\n\x01s",
          headers: { "content-type": accept },
        });
    });
  });

  describe("streams", () => {
    async function converse(path, frames, options = {}) {
      const socket = new WebSocket(`ws://127.0.0.1:${port}${path}`, options);
      const replies = [];
      socket.on("message", (bytes) => replies.push(JSON.parse(bytes)));
      socket.on("open", () => {
        for (const frame of frames) socket.send(frame);
      });
      const [code] = await once(socket, "close");
      return { code, replies };
    }

    test("response_body applies to each message", async () => {
      expect((await send("/v1/watch/a/id?id=2")).text).toBe('{"result":"1"}\n{"result":"2"}\n');
    });

    test("each line is a body, and gets what the URL says", async () => {
      await send("/v1/chat/a?id=1", typed("application/x-ndjson", '{"sku":"s"}\n{"sku":"t"}\n'));
      expect(calls.at(-1).requests).toEqual(["s", "t"].map((sku) => ({ name: "a", id: "1", item: { sku } })));
    });

    test("each frame of a WebSocket is a whole request", async () => {
      expect(await converse("/v1/chat/a", ['{"id":1,"name":"b"}', '{"id":2}', ""])).toMatchObject({
        code: 1000,
        replies: ["1", "2"].map((id) => ({ name: "a", id })),
      });
    });

    test.each(["/v1/watch/a?id=1", "/v1/tags/a?id=1"])("a WebSocket on %s needs no frame", async (path) => {
      expect(await converse(path, [])).toMatchObject({ code: 1000, replies: [{ name: "a", id: "1" }] });
      const before = calls.length;
      await expect(converse(path, [], { origin: "https://other.example" })).rejects.toThrow("403");
      expect(calls).toHaveLength(before);
    });
  });
});
