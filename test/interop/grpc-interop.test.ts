import { execFile } from "node:child_process";
import { join } from "node:path";
import { promisify } from "node:util";
import { afterAll, describe, test } from "vitest";
import { authority } from "../support/certificates.ts";
import { client, route, serveConfig } from "../support/gateway.ts";
import { startServer } from "../support/process.ts";
import { BUILT } from "./build.ts";

const PROGRAM = join(BUILT, "grpc-interop");
/** All of grpc-go's, but for those that need Google's credentials or several servers. */
const CASES = `empty_unary large_unary client_streaming server_streaming ping_pong empty_stream
  timeout_on_sleeping_server cancel_after_begin cancel_after_first_response status_code_and_message
  special_status_message custom_metadata unimplemented_method unimplemented_service
  rpc_soak channel_soak orca_per_rpc orca_oob`.split(/\s+/);

const backend = await startServer(PROGRAM, ["server"]);
afterAll(() => backend.stop());
const { ca, issue } = await authority("interop");
const { cert, key } = await issue("localhost");
const { ports, folder } = await serveConfig(
  {
    listeners: [{}, { tls_cert: "cert.pem", tls_key: "key.pem" }],
    router: [route("/", "interop")],
    client: [client("interop", "grpc", backend.port)],
  },
  { files: { "cert.pem": cert, "key.pem": key, "ca.pem": ca }, whenDone: afterAll },
);

describe.each([
  ["in cleartext", [ports[0]]],
  ["over TLS", [ports[1], join(folder, "ca.pem")]],
])("gRPC's interop cases through the gateway, %s", (_, target) => {
  // A case that fails ends its process with a message.
  test.each(CASES)("%s", (name) => promisify(execFile)(PROGRAM, [name, ...target], { timeout: 50_000 }));
});
