// What the Connect conformance runner starts as its server: the gateway, with the suite's reference server behind it over gRPC.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { create, fromBinary, toBinary } from "@bufbuild/protobuf";
import { dump } from "js-yaml";
import { Gateway } from "../../../src/server/gateway.ts";
import { folderWith } from "../../support/files.ts";
import { load } from "../../support/schema.ts";

const [referenceServer, protos] = process.argv.slice(2);
const { registry } = load(join(protos, "connectrpc/conformance/v1/server_compat.proto"), [protos]);
const [Request, Response] = ["Request", "Response"].map((name) =>
  registry.getMessage(`connectrpc.conformance.v1.ServerCompat${name}`),
);

async function read(stream, type) {
  let bytes = Buffer.alloc(0);
  while (bytes.length < 4 || bytes.length < 4 + bytes.readUInt32BE())
    bytes = Buffer.concat([bytes, (await once(stream, "data"))[0]]);
  return fromBinary(type, bytes.subarray(4));
}

function write(stream, type, fields) {
  const framed = Buffer.concat([Buffer.alloc(4), toBinary(type, create(type, fields))]);
  framed.writeUInt32BE(framed.length - 4);
  stream.write(framed);
}

const { messageReceiveLimit, useTls, serverCreds, clientTlsCert } = await read(process.stdin, Request);
const reference = spawn(referenceServer, ["-bind", "127.0.0.1"], { stdio: ["pipe", "pipe", "inherit"] });
process.on("exit", () => reference.kill()).on("SIGTERM", () => process.exit(0));
const GRPC_OVER_HTTP2 = { protocol: 2, httpVersion: 2 };
write(reference.stdin, Request, GRPC_OVER_HTTP2);
const { port } = await read(reference.stdout, Response);

const pems = useTls ? { tls_cert: serverCreds.cert, tls_key: serverCreds.key } : {};
if (clientTlsCert.length > 0) pems.ca_cert = clientTlsCert;
const folder = folderWith(pems);
const listener = {
  protocol: "http",
  address: "127.0.0.1:0",
  forward_headers: ["*"],
  max_request_body_size: messageReceiveLimit || "10M",
  ...Object.fromEntries(Object.keys(pems).map((name) => [name, join(folder, name)])),
};
const backend = { name: "reference", protocol: "grpc", target: `ip://127.0.0.1:${port}`, timeout: 0 };
const config = { server: { service: [listener] }, client: [{ ...backend, proto: { paths: [protos] }, expose: true }] };
const gateway = await Gateway.start(
  { conf: join(folderWith({ "gateway.yaml": dump(config) }), "gateway.yaml") },
  "fatal",
);
write(process.stdout, Response, { ...gateway.addresses[0], pemCert: serverCreds?.cert });
