import { ProblemFound } from "../files/problems.ts";
import type { Document, DocumentKey } from "./document.ts";
import { backendUrlOf } from "./target-urls.ts";

/** The command line's say in the configuration. */
export interface Flags {
  readonly conf?: string;
  readonly router?: string;
  readonly upstream?: string;
  readonly proto?: readonly string[];
  readonly include?: readonly string[];
  readonly listen?: string;
  readonly listenTrpc?: string;
  readonly jsonPreset?: string;
  readonly timeout?: string;
  readonly serialization?: string;
  readonly compression?: string;
  readonly maxRequestSize?: string;
  readonly maxReplySize?: string;
  readonly forwardHeader?: readonly string[];
  readonly validate?: boolean;
  /** The profile of each listener that names none: `public` if true, `internal` if false. */
  readonly public?: boolean;
  readonly openapi?: string;
  readonly cors?: readonly string[];
  readonly admin?: string;
  readonly workers?: string;
}

const DEFAULT_LISTEN = "127.0.0.1:8080";
const CLIENT_NAME = "upstream";

const FLAG_BY_KEY: Readonly<Record<string, string>> = {
  paths: "--proto",
  include: "--include",
  json: "--json-preset",
  timeout: "--timeout",
  serialization: "--serialization",
  compression: "--compression",
  max_request_body_size: "--max-request-size",
  max_response_body_size: "--max-reply-size",
  forward_headers: "--forward-header",
  expose: "--proto",
  openapi: "--openapi",
  admin: "--admin",
  plugins: "--cors",
  workers: "--workers",
};

/** Says what the flags say in the words of the files, so that both take one road from here. */
export function documentOfFlags(flags: Flags, needsListener: boolean): Document {
  const listen = flags.listen ?? (needsListener && flags.listenTrpc === undefined ? DEFAULT_LISTEN : undefined);
  const listeners = [
    { flag: "--listen", protocol: "http", address: listen, openapi: flags.openapi },
    { flag: "--listen-trpc", protocol: "trpc", address: flags.listenTrpc },
  ].filter(({ address }) => address !== undefined);
  const service = listeners.map(({ flag: _flag, ...listener }) => ({
    ...listener,
    max_request_body_size: flags.maxRequestSize,
    forward_headers: flags.forwardHeader,
  }));
  const placeOf = (path: readonly DocumentKey[]): { file: string } => {
    const [section, , index] = path;
    const own = section === "server" ? (listeners[Number(index)]?.flag ?? "--listen") : "--upstream";
    return { file: path.map((key) => FLAG_BY_KEY[key]).findLast(Boolean) ?? own };
  };
  const server = {
    ...(service.length > 0 && { service }),
    ...(flags.admin !== undefined && { admin: { address: flags.admin } }),
    ...(flags.workers !== undefined && { workers: flags.workers }),
  };
  return {
    value: {
      server: Object.keys(server).length === 0 ? undefined : server,
      plugins: corsOf(flags),
      ...upstreamOf(flags),
    },
    file: placeOf([]).file,
    folder: process.cwd(),
    placeOf,
  };
}

function corsOf({ cors }: Flags): object[] | undefined {
  const origins = cors?.flatMap((each) => each.match(/[^\s,]+/g) ?? each);
  return origins && [{ name: "cors", props: { allow_origins: origins.includes("*") ? [] : origins } }];
}

function upstreamOf(flags: Flags): object {
  const { upstream, proto: paths, include } = flags;
  if (upstream === undefined) {
    if (paths === undefined) return {};
    throw new ProblemFound(
      { file: "--proto" },
      "name the backend that serves it too, as in --upstream trpc://127.0.0.1:8000",
    );
  }
  const url = backendUrlOf(upstream);
  if (url === undefined || !url.addresses.split(",").every((each) => /:\d+(;|$)/.test(each))) {
    throw new ProblemFound(
      { file: "--upstream" },
      `expected trpc://HOST:PORT, grpc://HOST:PORT or http://HOST:PORT, got "${upstream}"`,
    );
  }
  const proto = paths !== undefined ? { paths, include } : url.reflects ? { reflection: "true" } : undefined;
  const { jsonPreset: json, timeout, serialization, compression, maxReplySize } = flags;
  const client = {
    name: CLIENT_NAME,
    protocol: url.protocol,
    ca_cert: url.hasTls ? "root" : undefined,
    target: `ip://${url.addresses}`,
    proto,
    json,
    timeout,
    serialization,
    compression,
    max_response_body_size: maxReplySize,
  };
  // With no schema there are no methods to list, so every path goes through.
  if (proto === undefined)
    return {
      client: [client],
      router: [{ method: "/", preserve_host: "false", target_service: [{ service: CLIENT_NAME }] }],
    };
  return { client: [{ ...client, expose: "true" }] };
}
