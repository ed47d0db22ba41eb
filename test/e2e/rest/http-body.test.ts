import { createHash } from "node:crypto";
import { once } from "node:events";
import { request } from "node:http";
import { describe, expect, test, vi } from "vitest";
import { bridged, failure, RPC_PROTOCOLS } from "../../support/schema-backend.ts";
import { SHOP } from "../../support/shop.ts";

const PICTURE = Buffer.from("89504e470d0a1a0a00ff", "hex");
const digestOf = (bytes) => createHash("sha256").update(bytes).digest("hex");
const piece = (text, type = "") => ({ content_type: type, data: Buffer.from(text).toString("base64") });
const waitFor = (check) => vi.waitFor(check, 10_000);

const implementations = {
  async *Upload(requests) {
    const chunks = [];
    for await (const { content } of requests) chunks.push(Buffer.from(content.data ?? "", "base64"));
    yield { name: digestOf(Buffer.concat(chunks)) };
  },
  async *Download(requests) {
    for await (const { name } of requests) {
      if (name === "secret") throw failure("UNAUTHENTICATED", "who?");
      yield piece("a,b\n", name === "odd" ? "text/html\r\nset-cookie: a=b" : "text/csv");
      if (name === "endless") await new Promise(() => undefined);
      yield piece("1,2\n");
      if (name === "broken") throw failure("INTERNAL", "the disk is gone");
    }
  },
};

describe.each(RPC_PROTOCOLS)("to %s", async (protocol) => {
  const { send, refusal, calls, port } = await bridged(protocol, SHOP, { implementations });
  const open = (method, path) =>
    request({ host: "127.0.0.1", port, method, path, agent: false }).on("error", () => undefined);

  test.each(["image/png", "application/json", "multipart/form-data; boundary=b"])(
    "a body of the type %s passes unread, both ways",
    async (type) => {
      const answer = await send("/v1/mirror", { body: PICTURE, headers: { "content-type": type } });
      expect(calls.at(-1).requests).toEqual([piece(PICTURE, type)]);
      expect(answer).toMatchObject({ status: 200, bytes: PICTURE, headers: { "content-type": type } });
    },
  );

  test("it may be one field, beside the path's", async () => {
    const answer = await send("/v1/blobs/a/b.png", { method: "PUT", body: PICTURE });
    expect(calls.at(-1).requests).toEqual([{ name: "a/b.png", content: { data: PICTURE.toString("base64") } }]);
    expect(answer).toMatchObject({ bytes: PICTURE, headers: { "content-type": "application/octet-stream" } });
  });

  test("on the method's own path it is a message like any other", async () => {
    expect((await send("/shop.v1.Files/Mirror", { body: piece("a", "b") })).json).toMatchObject(piece("a", "b"));
  });

  test("an upload that is compressed, or too large for one message, is refused", async () => {
    expect(await refusal("/v1/mirror", { body: "a", headers: { "content-encoding": "gzip" } })).toMatch(
      /^415 1 an upload/,
    );
    const headers = { "content-length": 11 << 20, expect: "100-continue" };
    expect(await refusal("/v1/mirror", { method: "POST", headers })).toMatch(/^413 1 /);
  });

  test.each([0, 100, 12 << 20])("a streamed upload of %i bytes arrives whole, in small messages", async (size) => {
    const body = Buffer.alloc(size, "some thirteen");
    const { json } = await send("/v1/uploads/a", { body, headers: { "content-type": "text/plain" } });
    const { requests } = calls.at(-1);
    expect(json.name).toBe(digestOf(body));
    expect(new Set(requests.map(({ name, content }) => `${name} ${content.content_type}`))).toEqual(
      new Set(["a text/plain"]),
    );
    expect(requests.length).toBeGreaterThanOrEqual(size / 2 ** 16);
  });

  test("an upload flows before it ends, and is cancelled if its caller leaves", async () => {
    const before = calls.length;
    const upload = open("POST", "/v1/uploads/a");
    upload.write("first");
    await waitFor(() => expect(calls[before].requests).toHaveLength(1));
    upload.destroy();
    await waitFor(() => expect(calls[before].cancelled).toBe(true));
  });

  test("a streamed download is its pieces, under the first one's type", async () => {
    expect(await send("/v1/downloads/a")).toMatchObject({
      text: "a,b\n1,2\n",
      headers: { "content-type": "text/csv" },
    });
  });

  test("a download flows before it ends, and is cancelled if its caller leaves", async () => {
    const [response] = await once(open("GET", "/v1/downloads/endless").end(), "response");
    expect(String((await once(response, "data"))[0])).toBe("a,b\n");
    response.destroy();
    await waitFor(() => expect(calls.at(-1).cancelled).toBe(true));
  });

  test("a download that fails is an error, or else is cut, and never passes for whole", async () => {
    expect(await send("/v1/downloads/secret")).toMatchObject({ status: 401, json: { message: "who?" } });
    await expect(send("/v1/downloads/broken")).rejects.toMatchObject({ code: "ECONNRESET" });
  });

  test("a type that is unfit for a header is not sent", async () => {
    const { headers } = await send("/v1/downloads/odd");
    expect([headers["content-type"], headers["set-cookie"]]).toEqual(["application/octet-stream", undefined]);
  });
});
