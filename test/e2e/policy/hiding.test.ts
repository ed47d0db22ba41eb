// Hiding through real sockets: with workers, on the thread for large messages, and across a reload.

import { writeFileSync } from "node:fs";
import { promisify } from "node:util";
import { gzipSync } from "node:zlib";
import { Server, ServerCredentials } from "@grpc/grpc-js";
import { dump, load } from "js-yaml";
import { afterAll, expect, test } from "vitest";
import { folderWith } from "../../support/files.ts";
import { client, configText, serve } from "../../support/gateway.ts";
import { grpcJsClient } from "../../support/grpc-js.ts";
import { decode, encode, FULL_NOTE, HIDDEN_FIELDS, HIDING, VISIBLE_NOTE } from "../../support/hiding.ts";

const GET = "/h.Notes/Get";
const same = (bytes) => bytes;
const many = (note) => ({ children: Array.from({ length: 600 }, () => note) });

// The backend answers with a full note, or with many if it was sent many.
const got = [];
const backend = new Server();
const answer = ({ request }, done) => {
  got.push(request);
  done(null, encode(request.length > 100_000 ? many(FULL_NOTE) : FULL_NOTE));
};
backend.register(GET, answer, same, same, "unary");
afterAll(() => backend.forceShutdown());
const port = await promisify(backend.bindAsync).call(backend, "127.0.0.1:0", ServerCredentials.createInsecure());

function configWith(hidden_fields) {
  const config = load(configText({ client: [client("notes", "grpc", port, { ...HIDING, hidden_fields })] }));
  return dump({ ...config, server: { ...config.server, workers: 2 } });
}
const file = `${folderWith({ "gateway.yaml": configWith(HIDDEN_FIELDS) })}/gateway.yaml`;
const gateway = await serve(["--conf", file], { whenDone: afterAll, fresh: true });

test("a gRPC caller's bytes are filtered both ways, on the second thread too", async () => {
  const caller = grpcJsClient(gateway.port);
  const call = promisify(caller.makeUnaryRequest.bind(caller, GET, same, same));
  for (const shape of [same, many]) {
    expect(decode(await call(encode(shape(FULL_NOTE))))).toEqual(shape(VISIBLE_NOTE));
    expect(decode(got.at(-1))).toEqual(shape(VISIBLE_NOTE));
  }
});

test.each([
  ["large JSON", { "content-type": "application/json" }, JSON.stringify(many(FULL_NOTE))],
  ["a form", { "content-type": "application/x-www-form-urlencoded" }, "id=1&secret_owner=secret"],
  ["Connect", { "content-type": "application/proto", "connect-protocol-version": "1" }, encode(FULL_NOTE)],
  [
    "gzip",
    { "content-type": "application/pb", "content-encoding": "gzip", "accept-encoding": "identity" },
    gzipSync(encode(FULL_NOTE)),
  ],
])("%s", async (_, headers, body) => {
  const { status, text } = await gateway.send(GET, { headers, body });
  expect([status, text]).toEqual([200, expect.stringContaining(FULL_NOTE.text)]);
  expect(`${text} ${got.at(-1)}`).not.toMatch(/secret/i);
});

test("a reload hides one more field", async () => {
  writeFileSync(file, configWith([...HIDDEN_FIELDS, "h.Note.text"]));
  const reply = async () => (await gateway.send(GET, { body: {} })).json;
  await expect.poll(reply, { timeout: 10_000 }).not.toHaveProperty("text");
  expect(await reply()).toMatchObject({ id: "1" });
});
