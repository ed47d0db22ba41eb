// A verdict on each key that is accepted with any value, or that the source never reads.

/** The gateway acts on it: with this value, and with the keys `beside` it, the plan differs. */
const applied = (value, beside = {}) => ({ kind: "applied", value, beside });
/** It would change what tRPC-Gateway does and changes nothing here, so with this value `check` warns. */
const warned = (value, beside = {}) => ({ kind: "warned", value, beside });
/** It changes nothing for tRPC-Gateway's callers, backends or operators either. */
const idle = (reason) => ({ kind: "idle", value: "1", reason, beside: {} });
/** A plugin acts on it, which no plan shows. */
const readIn = (file) => ({ kind: "read", file });
/** It holds a section, whose keys are judged by themselves. */
const SECTION = { kind: "section" };

const all = (keys, verdict) => Object.fromEntries(keys.split(" ").map((key) => [key, verdict]));

const ROUTER_WINS = idle("the router file's entry replaces it, even with nothing");
const RUNTIME = {
  transport: warned("quic"),
  ...all("overload_ctrl overload_ctrls", warned(["default"])),
  tls_cert_provider: warned("vault"),
  stream_filter: idle("tRPC-Gateway has no tRPC streams"),
  ...all("server_async max_routines writev pre_warm", idle("it tunes Go's tRPC transport")),
};
const NAMING = {
  namespace: applied("Other"),
  loadbalance: applied("round_robin"),
  ...all("discovery servicerouter", warned("consul")),
  filter: warned(["selector", "debuglog"]),
};
const POLARIS = { protocol: applied("http"), debug: warned(true), cluster_service: warned({ discover: "other" }) };
const LOCATION = { region: "r", zone: "z", campus: "c" };

export const VERDICTS = {
  global: {
    env_name: { ...applied("test"), needs: "polarisSelector" },
    enable_set: applied("Y", { full_set_name: "a.b.c" }),
    full_set_name: applied("a.b.c", { enable_set: "Y" }),
    container_name: idle("it is a label for Go's plugins"),
    read_buffer_size: idle("it tunes Go's tRPC transport"),
  },
  server: {
    ...RUNTIME,
    ...all("app server bin_path conf_path data_path", idle("it is a label for Go's plugins")),
    service: SECTION,
    "admin.rpcz": warned({ fraction: 1 }),
  },
  listener: {
    ...RUNTIME,
    registry: idle("a service is registered by its name under plugins.registry"),
    filter: idle("tRPC-Gateway never runs this list"),
    disable_keep_alives: idle("its fasthttp listener passes over it"),
  },
  clientSection: {
    ...RUNTIME,
    ...NAMING,
    ...all("network protocol timeout", ROUTER_WINS),
    circuitbreaker: warned("none"),
    service: SECTION,
  },
  client: {
    ...RUNTIME,
    ...NAMING,
    circuitbreaker: applied("none"),
    serialization: warned(2),
    env_name: applied("test"),
    set_name: applied("a.b.c"),
    disable_servicerouter: applied(true),
    callee_metadata: applied({ zone: "south" }),
    report_any_err_to_selector: applied(true),
    password: idle("none of its four protocols sends one"),
  },
  route: { "plugins.props": SECTION },
  logWriter: {
    caller_skip: warned(3),
    ...all("formatter_config.name_key formatter_config.caller_key", warned("N")),
    ...all("formatter_config.stacktrace_key formatter_config.function_key", warned("K")),
    remote_config: idle("only a writer of another kind reads it, and that is an error"),
    "writer_config.write_mode": warned(1),
  },
  etcdRoutes: {
    ...all("autosyncinterval dialkeepalivetime dialkeepalivetimeout", warned("10s")),
    ...all("rejectoldcluster permitwithoutstream", warned(true)),
    ...all("maxcallsendmsgsize maxcallrecvmsgsize", warned(1024)),
  },
  polarisRegistry: POLARIS,
  polarisSelector: {
    ...POLARIS,
    instance_location: applied(LOCATION),
    "service_router.nearby_matchlevel": applied("campus", { instance_location: LOCATION }),
    enable_servicerouter: applied(false),
    enable_trans_meta: applied(true),
    persistDir: applied("lists"),
    enable_canary: warned(false),
    ...all("log_dir logs bind_ip report_timeout", warned("1")),
    ...all("circuitbreaker.checkPeriod circuitbreaker.requestCountAfterHalfOpen", warned("1")),
    ...all("circuitbreaker.errorCount.metricStatTimeWindow circuitbreaker.errorCount.metricNumBuckets", warned("1")),
    ...all("circuitbreaker.errorRate.metricStatTimeWindow circuitbreaker.errorRate.metricNumBuckets", warned("1")),
    "circuitbreaker.errorRate.requestVolumeThreshold": warned("1"),
    ...all("default loadbalance service_router.need_return_all_nodes", idle("it is for calls with no target")),
    service_expire_time: idle("it bounds the Go client's memory"),
  },
  devenv: all(
    ["network", "protocol", "timeout", "callee", "serialization", "compression"]
      .map((key) => `env_list.${key}`)
      .join(" "),
    idle("its devenv passes over it"),
  ),
  polaris_limiter: {
    ...all("namespace service timeout", readIn("src/plugins/builtin/edge/polaris-limiter.ts")),
    max_retries: idle("it repeats a question that the gateway asks in every round"),
  },
};
