// The values of a repeated name stay apart and in order, between every front and back. Peers are read line by line.
import { once } from "node:events";
import { connect, createServer } from "node:http2";
import { createServer as createTcpServer } from "node:net";
import { buffer } from "node:stream/consumers";
import { afterAll, describe, expect, test } from "vitest";
import { pairsOf } from "../../../codecs/core/header-lines.ts";
import { DEMO_PROTOS } from "../../support/files.ts";
import { client, PROBE, route, STREAMS, send, serveConfig } from "../../support/gateway.ts";
import { httpBackend } from "../../support/http-backend.ts";
import { listening, onFrames, splitUnary, trpcClient, unaryFrame } from "../../support/peers.ts";

const EMPTY_FRAME = Buffer.alloc(5);
const SENT = { "x-a": ["1", "2, 3", "1"], "k-bin": ["AQ", "Ag"] };
const HEAD = { "set-cookie": ["a=1; Expires=Wed, 21 Oct 2099 07:28:00 GMT", "b=2"], "x-head": ["h1", "h2"] };
const TRAILERS = { "x-tail": ["t1", "t2"], "t-bin": ["Aw", "BA"] };
const EDITOR = `export default { plugins: [{ name: "editor", create: () => ({
  before({ headers }) {
    headers.set("x-count", String(headers.getAll("x-a").length));
    headers.append("x-a", "4");
    headers.append("k-bin", "BQ==");
  },
  after(call, { headers }) {
    headers.append("set-cookie", "c=3");
  },
}) }] };`;

/** By name, with base64 unpadded. */
function valuesIn(lines, prefix = "") {
  const found = {};
  for (const [name, value] of pairsOf(lines)) {
    const key = name.toLowerCase().replace(prefix, "");
    found[key] = [...(found[key] ?? []), key.endsWith("-bin") ? value.replace(/=+$/, "") : value];
  }
  return found;
}

let received;
const grpc = await listening(
  createServer().on("stream", (stream, headers, _, lines) => {
    received = valuesIn(lines);
    const fails = headers["x-fail"] !== undefined;
    stream.resume().respond({ "content-type": "application/grpc", ...HEAD }, { waitForTrailers: true });
    stream.on("wantTrailers", () => stream.sendTrailers({ "grpc-status": fails ? "5" : "0", ...TRAILERS }));
    stream.end(fails ? undefined : EMPTY_FRAME);
  }),
  0,
  afterAll,
);
const http = await httpBackend((request, response) => {
  received = valuesIn(request.resume().rawHeaders);
  const headers = { "content-type": "application/json", "x-head": HEAD["x-head"] };
  response.writeHead(request.headers["x-fail"] ? 404 : 200, headers).end("{}");
}, afterAll);
const trpc = await listening(
  createTcpServer((socket) =>
    onFrames(socket, (frame) => {
      const { requestId, transInfo } = splitUnary("RequestProtocol", frame).head;
      received = Object.fromEntries(Object.entries(transInfo).map(([key, value]) => [key, String(Buffer.from(value))]));
      socket.write(unaryFrame("ResponseProtocol", { requestId }));
    }),
  ),
  0,
  afterAll,
);

const backends = Object.entries({ grpc, http, trpc });
const gateway = await serveConfig(
  {
    listeners: [{ forward_headers: ["x-*", "*-bin", "set-cookie"] }, { protocol: "trpc" }],
    modules: ["editor.mjs"],
    client: backends.map(([name, { port }]) => client(name, name, port, { proto: { paths: [DEMO_PROTOS] } })),
    router: backends.flatMap(([name]) => [
      route(`/${name}/`, name, { strip_path: true }),
      route(`/edited-${name}/`, name, { strip_path: true, plugins: [{ name: "editor" }] }),
    ]),
  },
  { files: { "editor.mjs": EDITOR }, whenDone: afterAll },
);
const session = connect(`http://127.0.0.1:${gateway.port}`);
afterAll(() => session.destroy());

async function overHttp2(path, headers, body) {
  const stream = session.request({ ":method": "POST", ":path": path, ...headers }).end(body);
  let trailers = [];
  stream.on("trailers", (_, __, lines) => {
    trailers = lines;
  });
  const [, , head] = await once(stream, "response");
  const bytes = await buffer(stream);
  return { head, bytes, trailers };
}

function lastFrame(bytes) {
  const end = 5 + bytes.readUInt32BE(1);
  return end === bytes.length ? String(bytes.subarray(5)) : lastFrame(bytes.subarray(end));
}

/** Each gives all the values that its caller gets, wherever its protocol has them. */
const FRONTS = {
  "HTTP/1.1": async (path, headers) => valuesIn((await send(gateway.port, path, { headers, body: {} })).rawHeaders),
  "HTTP/2": async (path, headers) =>
    valuesIn((await overHttp2(path, { "content-type": "application/json", ...headers }, "{}")).head),
  async gRPC(path, headers) {
    const { head, trailers } = await overHttp2(path, { "content-type": "application/grpc", ...headers }, EMPTY_FRAME);
    return valuesIn([...head, ...trailers]);
  },
  async "gRPC-Web"(path, headers) {
    const { head, bytes } = await overHttp2(path, { "content-type": "application/grpc-web", ...headers }, EMPTY_FRAME);
    const trailers = [...(bytes.length === 0 ? "" : lastFrame(bytes)).matchAll(/^(.*?): (.*)/gm)];
    return valuesIn([...head, ...trailers.flatMap((match) => match.slice(1))]);
  },
  async Connect(path, headers) {
    if (path.includes(STREAMS)) {
      const type = { "content-type": "application/connect+proto" };
      const { head, bytes } = await overHttp2(path, { ...type, ...headers }, EMPTY_FRAME);
      return { ...valuesIn(head), ...JSON.parse(lastFrame(bytes)).metadata };
    }
    const type = { "content-type": "application/json", "connect-protocol-version": "1" };
    return valuesIn((await overHttp2(path, { ...type, ...headers }, "{}")).head, "trailer-");
  },
};

describe.each(Object.keys(FRONTS).flatMap((front) => ["", "edited-"].map((edited) => [front, edited])))(
  "from %s, on a %sroute",
  (front, edited) => {
    const call = FRONTS[front];
    const isPlain = front.startsWith("HTTP");
    const sent = edited ? { "x-a": [...SENT["x-a"], "4"], "k-bin": [...SENT["k-bin"], "BQ"], "x-count": ["3"] } : SENT;
    const head = edited ? { ...HEAD, "set-cookie": [...HEAD["set-cookie"], "c=3"] } : HEAD;

    test.each([
      ["a unary call", `${PROBE}/Echo`, {}],
      ["a unary call that fails", `${PROBE}/Echo`, { "x-fail": "1" }],
      ["a stream", `${STREAMS}/Count`, {}],
      ["a stream that fails", `${STREAMS}/Count`, { "x-fail": "1" }],
    ])("to gRPC, %s", async (kind, method, more) => {
      // A plain response's head has gone by the time a stream's trailers come.
      const trailers = isPlain && kind === "a stream" ? {} : TRAILERS;
      expect(await call(`/${edited}grpc${method}`, { ...SENT, ...more })).toMatchObject({ ...head, ...trailers });
      expect(received).toMatchObject(sent);
    });

    test.each([{}, { "x-fail": "1" }])("to HTTP, with %o", async (more) => {
      expect(await call(`/${edited}http${PROBE}/Echo`, { ...SENT, ...more })).toMatchObject({
        "x-head": HEAD["x-head"],
      });
      expect(received).toMatchObject(sent);
    });

    test("to tRPC, which has one value a key", async () => {
      await call(`/${edited}trpc${PROBE}/Echo`, SENT);
      expect(received).toMatchObject({ "x-a": sent["x-a"].join(", "), "k-bin": edited ? "\x01\x02\x05" : "\x01\x02" });
    });
  },
);

test("a tRPC caller gets a gRPC backend's values joined", async () => {
  const { metadata } = await trpcClient(gateway.ports[1])(`/grpc${PROBE}/Echo`, "");
  expect(["x-head", "x-tail", "t-bin"].map((key) => String(metadata.get(key)))).toEqual([
    "h1, h2",
    "t1, t2",
    "\x03\x04",
  ]);
});
