import { once } from "node:events";
import { get } from "node:http";
import { expect, onTestFinished, test } from "vitest";
import { WebSocket } from "ws";
import { dataPath } from "../support/files.ts";
import { bridged } from "../support/schema-backend.ts";

async function* silent() {
  yield await new Promise(() => undefined);
}

test("streams to a gRPC backend that sends nothing, not even headers, show life within 20 s", async () => {
  const options = { implementations: { Watch: silent, Gather: silent }, whenDone: onTestFinished };
  const { port } = await bridged("grpc", dataPath("protos/rest/forms.proto"), options);
  const started = performance.now();
  const events = get({ host: "127.0.0.1", port, path: "/watch", headers: { accept: "text/event-stream" } });
  const [unopened, opened] = ["/watch", "/forms.Forms/Gather"].map(
    (path) => new WebSocket(`ws://127.0.0.1:${port}${path}`),
  );
  const comment = once(events, "response").then(([response]) =>
    once(
      response.on("error", () => undefined),
      "data",
    ),
  );
  const [[chunk]] = await Promise.all([comment, once(unopened, "open"), once(opened, "ping")]);
  expect(String(chunk)).toBe(":\n\n");
  expect(performance.now() - started).toBeLessThan(20_000);
  events.destroy();
  for (const socket of [unopened, opened]) socket.terminate();
}, 60_000);
