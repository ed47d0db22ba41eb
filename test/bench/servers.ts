// The baselines and backends of the benchmark, one to a process.
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { connect as connectHttp2, createSecureServer } from "node:http2";
import { createServer as createTcpServer } from "node:net";
import { join } from "node:path";
import { promisify } from "node:util";
import { unaryReply } from "../../codecs/core/call.ts";
import { builtInRegistry } from "../../src/api/built-in-codecs.ts";

async function portOf(server) {
  await once(server.listen(0, "127.0.0.1"), "listening");
  return server.address().port;
}

const answering = (answer) =>
  portOf(
    createServer({ keepAliveTimeout: 600_000 }, (request, response) => {
      const chunks = [];
      const reply = (body) =>
        response.writeHead(200, { "content-type": "application/json", "content-length": body.length }).end(body);
      request.on("data", (chunk) => chunks.push(chunk));
      request.on("end", () => answer(chunks.length === 1 ? chunks[0] : Buffer.concat(chunks), reply));
    }),
  );

const SERVERS = {
  "http-echo": () => answering((body, reply) => reply(body)),

  "http2-echo"(keyFolder) {
    const [cert, key] = ["cert.pem", "key.pem"].map((name) => readFileSync(join(keyFolder, name)));
    return portOf(
      createSecureServer({ cert, key, noDelay: true }).on("stream", (stream) => {
        const chunks = [];
        stream.on("data", (chunk) => chunks.push(chunk));
        stream.on("end", () => {
          const body = chunks.length === 1 ? chunks[0] : Buffer.concat(chunks);
          stream.respond({ "content-type": "application/json", "content-length": body.length });
          stream.end(body);
        });
      }),
    );
  },

  // The passthrough's backend must cost less than the load, so it reads no more of a request than its length.
  "http-mirror": () =>
    portOf(
      createTcpServer({ noDelay: true }, (socket) => {
        let [pieces, missing] = [[], undefined];
        socket.on("error", () => socket.destroy());
        socket.on("data", (chunk) => {
          const start = missing === undefined ? chunk.indexOf("\r\n\r\n") + 4 : 0;
          if (missing === undefined) {
            missing = Number(/content-length: (\d+)/i.exec(chunk.toString("latin1", 0, start))[1]);
            pieces = [
              Buffer.from(`HTTP/1.1 200 OK\r\ncontent-type: application/json\r\ncontent-length: ${missing}\r\n\r\n`),
            ];
          }
          pieces.push(chunk.subarray(start));
          missing -= chunk.length - start;
          if (missing > 0) return;
          missing = undefined;
          socket.write(Buffer.concat(pieces));
        });
      }),
    ),

  async "grpc-js-echo"() {
    const { Server, ServerCredentials } = await import("@grpc/grpc-js");
    const same = (bytes) => bytes;
    const server = new Server();
    server.register("/trpc.demo.probe.Probe/Echo", (call, done) => done(null, call.request), same, same, "unary");
    return promisify(server.bindAsync).call(server, "127.0.0.1:0", ServerCredentials.createInsecure());
  },

  // The floors: the least that Node's own server can do with the libraries that our two clients stand in for.
  async "undici-floor"(backendPort) {
    const pool = new (await import("undici")).Pool(`http://127.0.0.1:${backendPort}`);
    return answering((body, reply) => {
      const ignore = () => true;
      pool.dispatch(
        { method: "POST", path: "/", body },
        { onConnect: ignore, onHeaders: ignore, onData: reply, onComplete: ignore, onError: console.error },
      );
    });
  },

  "http2-floor"(backendPort) {
    const session = connectHttp2(`http://127.0.0.1:${backendPort}`);
    const headers = {
      ":method": "POST",
      ":path": "/trpc.demo.probe.Probe/Echo",
      "content-type": "application/grpc",
      te: "trailers",
    };
    const emptyMessage = Buffer.alloc(5);
    return answering((body, reply) =>
      session
        .request(headers)
        .on("data", () => reply(body))
        .end(emptyMessage),
    );
  },

  async "trpc-echo"() {
    const formats = builtInRegistry();
    const options = { address: { host: "127.0.0.1", port: 0 }, maxRequestBytes: 16 << 20, idleMs: 600_000 };
    // A stream gets its request back, and then stays open.
    async function* echoAndWait(call) {
      yield call.message();
      await call.lifetime.until(() => undefined);
    }
    const echo = async (call) =>
      call.mode === "stream" ? { kind: "stream", messages: echoAndWait(call) } : unaryReply(call.message());
    return (await formats.fronts.get("trpc").listen(options, echo, { formats, log: console })).address.port;
  },
};

console.log(`listening on ${await SERVERS[process.argv[2]](process.argv[3])}`);
