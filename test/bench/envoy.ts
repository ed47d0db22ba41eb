// Envoy, set up to do the gateway's work and no more: one worker, no statistics, no admin port, no headers of its own.
import { join } from "node:path";
import { folderWith } from "../support/files.ts";
import { startProcess } from "../support/process.ts";
import { freePort, probeDescriptors } from "./peers.ts";
import { CORE, track } from "./rig.ts";

const typed = (type, fields = {}) => ({ "@type": `type.googleapis.com/envoy.extensions.${type}`, ...fields });
const named = (name, type, fields = {}) => ({ name, typed_config: typed(type, fields) });
const filter = (name, type, fields = {}) =>
  named(`envoy.filters.http.${name}`, `filters.http.${name}.v3.${type}`, fields);
const loopback = (port) => ({ socket_address: { address: "127.0.0.1", port_value: port } });

export const grpcWebFilter = () => filter("grpc_web", "GrpcWeb");

/** It writes the same dialect of JSON as trpc-bridge does. */
export const transcoderFilter = () =>
  filter("grpc_json_transcoder", "GrpcJsonTranscoder", {
    proto_descriptor: probeDescriptors(),
    services: ["trpc.demo.probe.Probe"],
    auto_mapping: true,
    print_options: {
      always_print_primitive_fields: true,
      always_print_enums_as_ints: true,
      preserve_proto_field_names: true,
    },
  });

const ACCESS_RECORD = {
  time: "%START_TIME%",
  request_id: "%REQ(X-REQUEST-ID)%",
  address: "%DOWNSTREAM_REMOTE_ADDRESS_WITHOUT_PORT%",
  verb: "%REQ(:METHOD)%",
  path: "%REQ(:PATH)%",
  status: "%RESPONSE_CODE%",
  request_bytes: "%BYTES_RECEIVED%",
  reply_bytes: "%BYTES_SENT%",
  ms: "%DURATION%",
  upstream: "%UPSTREAM_HOST%",
};

/** What `profile: public`, `cors` and `jwt` do: request ids, an access log, and its own cache of verified tokens. */
export const publicEdge = ({ origin, issuer, audience, jwks }) => ({
  filters: [
    filter("cors", "Cors"),
    filter("jwt_authn", "JwtAuthentication", {
      providers: {
        id: {
          issuer,
          audiences: [audience],
          local_jwks: { inline_string: jwks },
          jwt_cache_config: {},
          claim_to_headers: [{ header_name: "x-jwt-sub", claim_name: "sub" }],
        },
      },
      rules: [{ match: { prefix: "/" }, requires: { provider_name: "id" } }],
    }),
    transcoderFilter(),
  ],
  host: {
    typed_per_filter_config: {
      "envoy.filters.http.cors": typed("filters.http.cors.v3.CorsPolicy", {
        allow_origin_string_match: [{ exact: origin }],
      }),
    },
  },
  manager: {
    generate_request_id: true,
    always_set_request_id_in_response: true,
    access_log: [
      named("envoy.access_loggers.file", "access_loggers.file.v3.FileAccessLog", {
        path: join(folderWith(), "access.log"),
        log_format: { json_format: ACCESS_RECORD },
      }),
    ],
  },
});

const tlsSocket = ({ tls_cert, tls_key }) =>
  named("envoy.transport_sockets.tls", "transport_sockets.tls.v3.DownstreamTlsContext", {
    common_tls_context: {
      alpn_protocols: ["h2", "http/1.1"],
      tls_certificates: [{ certificate_chain: { filename: tls_cert }, private_key: { filename: tls_key } }],
    },
  });

const HTTP2_BACKEND = {
  "envoy.extensions.upstreams.http.v3.HttpProtocolOptions": typed("upstreams.http.v3.HttpProtocolOptions", {
    explicit_http_config: { http2_protocol_options: {} },
  }),
};

/** `dropped` names the headers that the backend is not sent. */
export async function envoy(backend, tls, { filters = [], dropped = [], host = {}, manager = {} } = {}) {
  const port = await freePort();
  const routes = [{ match: { prefix: "/" }, route: { cluster: "backend" } }];
  const http = named(
    "envoy.filters.network.http_connection_manager",
    "filters.network.http_connection_manager.v3.HttpConnectionManager",
    {
      stat_prefix: "bench",
      use_remote_address: true,
      generate_request_id: false,
      route_config: {
        virtual_hosts: [{ name: "all", domains: ["*"], routes, request_headers_to_remove: dropped, ...host }],
      },
      http_filters: [...filters, filter("router", "Router", { dynamic_stats: false, suppress_envoy_headers: true })],
      ...manager,
    },
  );
  const cluster = {
    name: "backend",
    load_assignment: {
      cluster_name: "backend",
      endpoints: [{ lb_endpoints: [{ endpoint: { address: loopback(backend.port) } }] }],
    },
    typed_extension_protocol_options: backend.protocol === "grpc" ? HTTP2_BACKEND : {},
  };
  const listener = {
    address: loopback(port),
    filter_chains: [{ filters: [http], transport_socket: tls && tlsSocket(tls) }],
  };
  const config = {
    stats_config: { stats_matcher: { reject_all: true } },
    static_resources: { listeners: [listener], clusters: [cluster] },
  };
  const file = join(folderWith({ "envoy.json": JSON.stringify(config) }), "envoy.json");
  const args = ["-c", CORE.measured, "envoy", "--config-path", file, "--concurrency", "1", "--disable-hot-restart"];
  const isReady = (lines) => lines.at(-1).includes("starting main dispatch loop");
  return track({ ...(await startProcess("taskset", args, isReady)), port });
}
