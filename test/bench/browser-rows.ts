// The traffic that really comes: HTTP/2, and from a browser also TLS and a browser's headers.
import { generateKeyPairSync } from "node:crypto";
import { join } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { SignJWT } from "jose";
import { lazy } from "../../codecs/util/lazy.ts";
import { authority } from "../support/certificates.ts";
import { folderWith, NOTE, readData } from "../support/files.ts";
import { client, configText, exposed, PROBE, route } from "../support/gateway.ts";
import { envoy, grpcWebFilter, publicEdge, transcoderFilter } from "./envoy.ts";
import { http2Request } from "./h2load.ts";
import { NOTE_FRAME } from "./load.ts";
import { goPeer, nginx } from "./peers.ts";
import { CORE, server } from "./rig.ts";

const ECHO = `${PROBE}/Echo`;
const BROWSER = Object.fromEntries(
  Array.from(String(readData("browser-headers.txt")).matchAll(/^(.+?): (.*)$/gm), ([, name, value]) => [name, value]),
);

/** An RPC backend has no use for these, and Envoy spends less if it does not send them. */
const dropped = Object.keys(BROWSER).filter((name) => name !== "authorization");

const { ca, issue } = await authority("bench");
const pair = await issue("localhost");
const keys = folderWith({ "cert.pem": pair.cert, "key.pem": pair.key });
const TLS = { tls_cert: join(keys, "cert.pem"), tls_key: join(keys, "key.pem") };

const ISSUED = { issuer: "https://id.example", audience: "shop" };
const signIn = lazy(async () => {
  const { publicKey, privateKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });
  const jwks = JSON.stringify({ keys: [{ ...publicKey.export({ format: "jwk" }), kid: "one", alg: "RS256" }] });
  const claims = { iss: ISSUED.issuer, aud: ISSUED.audience, sub: "user-1042", scope: "orders:read orders:write" };
  const token = new SignJWT(claims).setProtectedHeader({ alg: "RS256", kid: "one" }).setExpirationTime("1d");
  return { jwks, token: await token.sign(privateKey) };
});

const json = (headers = {}, hasFields = () => true) =>
  http2Request({
    ca,
    path: ECHO,
    headers: { ...BROWSER, "content-type": "application/json", ...headers },
    body: NOTE,
    isRight: (body, fields) => isDeepStrictEqual(JSON.parse(body), JSON.parse(NOTE)) && hasFields(fields),
  });

const grpcWeb = () =>
  http2Request({
    ca,
    path: ECHO,
    headers: { ...BROWSER, "content-type": "application/grpc-web+proto", "x-grpc-web": "1" },
    body: NOTE_FRAME,
    isRight: (body) => body.indexOf(NOTE_FRAME) === 0 && /grpc-status: ?0\r\n/.test(body),
  });

const grpc = () =>
  http2Request({
    path: ECHO,
    headers: { "content-type": "application/grpc", te: "trailers", "user-agent": "grpc-go/1.86.0" },
    body: NOTE_FRAME,
    isRight: (body, fields) => body.equals(NOTE_FRAME) && fields["grpc-status"] === "0",
  });

const grpcBackend = async () => ({ ...(await goPeer("grpc-server", CORE.other)), protocol: "grpc" });
const exposing = (protocol, { port }) => [client("rpc", protocol, port, exposed)];

const ROWS = {
  async "JSON to gRPC"() {
    const backend = await grpcBackend();
    return {
      request: json(),
      config: { listener: TLS, client: exposing("grpc", backend) },
      peers: { Envoy: () => envoy(backend, TLS, { filters: [transcoderFilter()], dropped }) },
    };
  },

  async "gRPC-Web to gRPC"() {
    const backend = await grpcBackend();
    return {
      request: grpcWeb(),
      config: { listener: TLS, client: exposing("grpc", backend) },
      peers: { Envoy: () => envoy(backend, TLS, { filters: [grpcWebFilter()], dropped }) },
    };
  },

  async "gRPC to gRPC with no TLS"() {
    const backend = await grpcBackend();
    return { request: grpc(), config: { client: exposing("grpc", backend) }, peers: { Envoy: () => envoy(backend) } };
  },

  async Passthrough() {
    const backend = await server("http-mirror", CORE.other);
    return {
      request: json(),
      config: { listener: TLS, client: [client("web", "fasthttp", backend.port)], router: [route("/", "web")] },
      peers: { Envoy: () => envoy(backend, TLS), nginx: () => nginx(backend.port, TLS) },
    };
  },

  async "JSON to tRPC"() {
    return {
      request: json(),
      config: { listener: TLS, client: exposing("trpc", await goPeer("trpc-server", CORE.other)) },
      peers: { "node:http2 echo": () => server("http2-echo", CORE.measured, keys) },
    };
  },

  async "Public profile with jwt and cors"() {
    const [backend, { jwks, token }] = [await grpcBackend(), await signIn()];
    const folder = folderWith({ "jwks.json": jwks });
    const plugins = [
      { name: "cors", props: { allow_origins: [new URL(BROWSER.origin).host] } },
      { name: "jwt", props: { ...ISSUED, algorithms: ["RS256"], jwks_file: join(folder, "jwks.json") } },
    ];
    const access = [{ writer: "file", formatter: "json", writer_config: { filename: join(folder, "access.log") } }];
    return {
      request: json(
        { authorization: `Bearer ${token}` },
        (fields) => fields["access-control-allow-origin"] === BROWSER.origin && "x-request-id" in fields,
      ),
      config: {
        listener: { ...TLS, profile: "public" },
        client: [client("rpc", "grpc", backend.port, { ...exposed, plugins })],
        plugins: { log: { access } },
      },
      peers: {
        Envoy: () => envoy(backend, TLS, { ...publicEdge({ ...ISSUED, jwks, origin: BROWSER.origin }), dropped }),
      },
    };
  },
};

/** Each row's `start` starts its backend, and gives its request, the gateway's file, and a way to start each peer. */
export const BROWSER_ROWS = Object.entries(ROWS).map(([path, start]) => ({
  path,
  async start() {
    const { config, ...rest } = await start();
    return { ...rest, file: join(folderWith({ "gateway.yaml": configText(config) }), "gateway.yaml") };
  },
}));

export const SATURATED_ROWS = BROWSER_ROWS.flatMap((row) => [
  { ...row, streams: 1, name: `${row.path}, 1 stream` },
  { ...row, streams: 4, name: `${row.path}, 4 streams` },
]);
