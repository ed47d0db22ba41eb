// The baselines and backends of the benchmark, one to a process.
import { once } from "node:events";
import { createServer } from "node:http";
import { builtInRegistry } from "../../codecs/built-in.ts";
import { unaryReply } from "../../codecs/call.ts";

async function portOf(server) {
  await once(server.listen(0, "127.0.0.1"), "listening");
  return server.address().port;
}

const SERVERS = {
  "http-echo": () =>
    portOf(
      createServer({ keepAliveTimeout: 600_000 }, (request, response) => {
        const chunks = [];
        request.on("data", (chunk) => chunks.push(chunk));
        request.on("end", () => {
          const body = chunks.length === 1 ? chunks[0] : Buffer.concat(chunks);
          response.writeHead(200, { "content-type": "application/json", "content-length": body.length }).end(body);
        });
      }),
    ),

  async "trpc-echo"() {
    const formats = builtInRegistry();
    const options = { address: { host: "127.0.0.1", port: 0 }, maxRequestBytes: 16 << 20, idleMs: 600_000 };
    const echo = async (call) => unaryReply(call.message());
    return (await formats.fronts.get("trpc").listen(options, echo, { formats, log: console })).address.port;
  },
};

console.log(`listening on ${await SERVERS[process.argv[2]]()}`);
