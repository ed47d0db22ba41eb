/** What editors show for each key, through config/schema.json. Only the build reads this. */

type Section = Readonly<Record<string, string>>;

function withoutEffect(keys: string): Section {
  return Object.fromEntries(
    keys.split(" ").map((key) => [key, "A key of tRPC-Go, which is accepted and has no effect."]),
  );
}

const GO_RUNTIME: Section = withoutEffect(
  "transport stream_filter server_async max_routines writev overload_ctrl overload_ctrls tls_cert_provider pre_warm",
);

const PRESENTATION: Section = {
  json: "How JSON is written and read: a preset's name, or options. The one nearest to the route wins.",
  error_status: "Business codes to HTTP statuses, as {10001: 409}.",
};

const REWRITING: Section = {
  rewrite: 'The path that the backend gets. One that ends in "/" is put before the path.',
  strip_path: "Whether the part of the path that matched is taken off.",
};

const BODIES: Section = {
  body: 'The field that the HTTP body fills, or "*" for the whole request.',
  response_body: "The field of the reply that is sent in its place.",
};

const BINDING: Section = {
  ...Object.fromEntries(
    ["get", "put", "post", "delete", "patch"].map((verb) => [
      verb,
      `The path template at which ${verb.toUpperCase()} calls the method, such as /v1/{name=shelves/*}.`,
    ]),
  ),
  custom: "Any other verb, with its path template.",
  ...BODIES,
};

const SKIP_PLUGINS = "The names of plugins that do not run here, wherever their entries stand.";
const IDEMPOTENT = "Whether a call may be sent again after the backend may have seen it.";
const TARGETS = "The client that gets the calls, by name, or several with weights.";
const PINS_TARGET = "A parameter whose value pins a caller to one of the targets.";
const REGEX_PRIORITY = "Among patterns of regex_paths that match, the higher number wins. The default is 0.";

/** By the keys that lead to a section. The last of them are enough: `json` stands for every `json` map. */
const SECTIONS: Readonly<Record<string, Section>> = {
  "": {
    global: "Settings of the whole gateway, as in trpc_go.yaml.",
    modules: "JavaScript files that add plugins, protocols or selectors.",
    server: "The listeners, the admin port and the process.",
    client: "The backends, as a list. In trpc_go.yaml, a map of defaults for them.",
    plugins: "The plugins of every route, as a list. In trpc_go.yaml, a map of logs, selectors and registries.",
    router: "The routes, which say which client gets each request.",
  },
  global: {
    namespace: "The default namespace for Polaris. Production also keeps addresses out of errors.",
    local_ip: "The address of listeners that name none, and the one that is registered.",
    conf_provider: "Where the routes come from: a file, or etcd.",
    enable_set: "Whether the gateway calls instances of its own set.",
    full_set_name: "The gateway's own set, as a.b.c.",
    ...withoutEffect("env_name container_name read_buffer_size"),
  },
  server: {
    network: "The default network of the listeners.",
    protocol: "The default protocol of the listeners.",
    timeout: "The default timeout of the listeners.",
    filter: "The names of plugins that move to the front of every chain.",
    close_wait_time: "How long to go on serving after SIGTERM.",
    max_close_wait_time: "How long calls in flight then get to finish.",
    adaptive: "Whether the gateway sheds calls that have waited too long for it. Also the default of each client.",
    max_calls: "The most calls that may wait for an answer in one process. More are refused.",
    max_pending_bytes: "The memory budget of one process: the most bytes that it holds for calls, such as 256M.",
    workers: "How many processes serve calls: a number, or auto for one on each core.",
    ready_timeout: "How long /ready waits at the start for the first schemas and lists of instances.",
    admin: "The port for health checks, metrics and the console: HOST:PORT, or its settings.",
    tracing: "Where spans are sent: a collector's URL, or its settings.",
    service: "The listeners.",
    ...withoutEffect("app server bin_path conf_path data_path"),
    ...GO_RUNTIME,
  },
  "server.admin": {
    address: "HOST:PORT. A host other than loopback needs a token.",
    ip: "With port, tRPC-Go's way to write the address.",
    nic: "The network interface whose address is used in place of ip.",
    port: "With ip or nic, tRPC-Go's way to write the address.",
    token: "What callers send as Authorization: Bearer. TRPC_BRIDGE_ADMIN_TOKEN sets it too.",
    hosts: "Other names that the port is called by.",
    read_timeout: "How long a request may take to arrive.",
    write_timeout: "How long a connection may be silent.",
    enable_tls: "The admin port has no TLS, so true keeps it closed.",
    edit_routes: "Whether the console may change the routes.",
    ...withoutEffect("rpcz"),
  },
  "server.tracing": {
    endpoint: "The URL of a collector that takes OTLP over HTTP.",
    sample_ratio: "The share of calls that is traced, as 0.1 or 10%, where the caller has not decided.",
    service_name: "The name of the gateway in traces.",
    headers: "Headers that are sent to the collector.",
  },
  "server.service": {
    name: "The caller name that tRPC backends get, and the name under which the listener is registered.",
    ip: "The address to listen on, with port.",
    nic: "The network interface whose address is used in place of ip.",
    port: "The port to listen on.",
    address: "Where to listen: HOST:PORT, a URL such as http://127.0.0.1:8080, or unix://PATH.",
    network: "The transport. tcp,udp takes both on one port.",
    protocol: "What callers speak: http (with gRPC and Connect), fasthttp, trpc (the default), tcp, tls or udp.",
    profile:
      "internal believes its callers. public has the safe defaults for browsers and strangers. trpc-go answers as tRPC-Go's own HTTP service.",
    reflection: "Whether the gateway answers gRPC reflection.",
    timeout: "The limit on each unary call, in milliseconds or as 5s.",
    disable_request_timeout: "Whether a caller's own deadline is ignored.",
    idletime: "How long a connection may be idle before it is closed.",
    max_cons: "The most connections.",
    max_cons_per_ip: "The most connections from one address.",
    max_request_body_size: "The largest request, such as 10M.",
    read_buffer_size: "The most bytes in a request's headers, such as 64K.",
    tls_cert: "The file of the default certificate, which turns TLS on.",
    tls_key: "The file of that certificate's private key.",
    ca_cert: "Callers need a certificate signed by one in this file, or by a public authority with root.",
    certificates: "More certificates, which are chosen by the server name that a caller asks for.",
    forward_headers: "The headers that become metadata. A * stands for any text.",
    reply_headers: "The reply metadata that becomes headers. A * stands for any text.",
    status_metadata: "The reply metadata that chooses the HTTP status of a success, or false.",
    trusted_proxies: "The addresses and CIDR blocks whose X-Forwarded headers are believed.",
    error_format: "The shape of an error's JSON.",
    request_id: "Whether each call gets an id, which the backend, the caller and the logs all see.",
    access_log: "Whether each call is logged.",
    openapi: "The path at which the OpenAPI document is served; true for /openapi.json.",
    ...PRESENTATION,
    ...withoutEffect("registry filter disable_keep_alives"),
    ...GO_RUNTIME,
  },
  certificates: { tls_cert: "The file of the certificate.", tls_key: "The file of its private key." },
  client: {
    service: "Entries that the clients of the same name start from.",
    name: "What routes call this backend.",
    callee: "The callee name that a tRPC backend gets.",
    target: "Where the backend is: HOST:PORT, a URL such as grpc://HOST:PORT, or a selector such as polaris://NAME.",
    naming_url: "tRPC-Java's name for target.",
    stream_target: "Another target for streams.",
    network: "The transport: tcp, udp or unix.",
    protocol: "What the backend speaks: trpc (the default), grpc, fasthttp (plain HTTP), http (tRPC's), tcp or udp.",
    timeout: "The limit on each unary call, in milliseconds or as 5s; 0 for none.",
    serialization: "How messages are sent to the backend: protobuf or json.",
    compression: "How messages to the backend are compressed, such as gzip.",
    tls_cert: "The file of a client certificate.",
    tls_key: "The file of that certificate's private key.",
    ca_cert: "Turns TLS on: root for the public authorities, a file of others, or none to skip verification.",
    tls_server_name: "The name that the backend's certificate must have.",
    proto: "The backend's schema: .proto files, folders or descriptor sets, or a map of sources.",
    expose: "The methods that get routes: true for all, or names and patterns such as shop.Cart/*.",
    expose_as: "The names by which an exposed method is served: its path, its aliases and its REST rules.",
    hidden_fields: "The full names of fields that callers may neither see nor set.",
    methods: "Settings for methods, by name or pattern. They hold however a method is called.",
    method_names: "For /package.Service/Method, the name that the backend knows it by.",
    max_response_body_size: "The largest reply, such as 10M.",
    max_connections: "The most connections to each instance.",
    idletime: "How long a connection may be idle before it is closed.",
    stream_idle_timeout: "How long a stream may go with no message before it is ended.",
    keepalive_time: "How long a gRPC connection may be silent before it is pinged.",
    plugins: "The plugins of every call to this backend.",
    http_rules: "REST rules for methods, besides those of the .proto files, or a file of them.",
    validate: "Whether requests that break the schema's validation rules are refused.",
    hash_key: "A parameter whose value pins a caller to one instance.",
    idempotent: IDEMPOTENT,
    retry: "How often a call that is safe to send again is sent again.",
    health_check: "Checks each instance: true, a path, or the settings.",
    namespace: "The Polaris namespace of the instances.",
    env_name: "Keeps the instances with this env. It needs disable_servicerouter.",
    set_name: "Keeps the instances of this set.",
    disable_servicerouter: "Lets env_name choose the instances, as in tRPC-Go.",
    callee_metadata: "Keeps the instances that have each of these pairs.",
    report_any_err_to_selector: "Whether every error of the backend counts for its breaker.",
    loadbalance: "How an instance is chosen, such as weighted_random, round_robin, consistent_hash or least_requests.",
    circuitbreaker: "The breaker's failures, failure_rate, open_time and probes, or none to turn it off.",
    adaptive: "Whether the client finds its own limit on calls in flight, and leaves out instances that are outliers.",
    max_calls: "The most calls that may wait for this backend in one process.",
    max_pending_bytes: "The most bytes of requests that may be held for this backend in one process.",
    ...PRESENTATION,
    ...withoutEffect("discovery servicerouter filter password"),
    ...GO_RUNTIME,
  },
  proto: {
    paths: ".proto files, folders or patterns of them, or a buf.yaml, from this file's folder.",
    include: "More roots for imports.",
    descriptor_set: "Compiled schemas, as buf build or protoc writes them.",
    reflection: "Whether a gRPC backend is asked for its schema.",
  },
  methods: {
    plugins: "Plugins that run for the method, however it is called.",
    skip_plugins: SKIP_PLUGINS,
    hidden: "Whether the method is neither served nor described.",
    safe: "Whether the method has no side effects, so that a public listener takes a GET of it.",
    timeout: "The limit on each call of the method.",
    idempotent: IDEMPOTENT,
    status: "The HTTP status of a success, from 200 to 299.",
    target_service: TARGETS,
    hash_key: PINS_TARGET,
    ...PRESENTATION,
  },
  http_rules: {
    selector: "The method, as package.Service.Method.",
    file: "In place of a rule: a Google service configuration, whose http.rules are taken.",
    additional_bindings: "More rules for the same method.",
    ...BINDING,
  },
  additional_bindings: BINDING,
  custom: { kind: 'The HTTP verb, or "*" for all.', path: "The path template." },
  retry: {
    attempts: "The most times that a call is sent. 1 turns retries off.",
    budget: "Retries as a percentage of the client's calls.",
  },
  health_check: {
    interval: "The time between two checks.",
    timeout: "How long a check may take.",
    failures: "After how many failures in a row an instance is left out.",
    path: "The path to GET, or the method to call with an empty message.",
  },
  json: {
    preset: "The options to start from.",
    names: "Whether fields are printed by their names in the .proto file, or in camelCase.",
    enums: "Whether enum values are printed as numbers or names.",
    defaults: "Whether fields that have their default value are printed.",
    unknown_fields: "What happens to a request that names a field that the schema lacks.",
  },
  router: {
    method: 'The path: exact, a prefix that ends in "/", a template such as /users/{id}, or with is_regexp a pattern.',
    is_regexp: "Whether method is an RE2 pattern.",
    http_method: "The verbs that the route takes. The default is all.",
    match: "In place of method: what a request must have. All that is named must match.",
    regex_priority: REGEX_PRIORITY,
    id: "The route's name in logs and metrics.",
    host: "The hosts that the route takes, which may have * as their first or last label. The default is all.",
    rule: "Conditions on a request's parameters, which choose among the routes of one path.",
    target_service: TARGETS,
    hash_key: PINS_TARGET,
    hash_key_in: "Where hash_key is looked up: among the parameters, or as a dotted path in a JSON body.",
    ...REWRITING,
    report_method: "Whether logs have the route's pattern in place of the request's path.",
    plugins: "The plugins of this route.",
    skip_plugins: SKIP_PLUGINS,
    https_only: "Whether a request without TLS is redirected.",
    https_redirect_status: "The status of that redirect. The default is 301.",
    preserve_host: "Whether an HTTP or gRPC backend gets the caller's Host.",
    preserve_path:
      "Whether an HTTP backend gets the path as the caller wrote it, with its escapes and doubled slashes.",
    request_buffering: "Whether a request that is passed through is held until it is whole.",
    response_buffering: "Whether a response that is passed through is held until it is whole.",
    rpc: "The method to call, as package.Service.Method.",
    rest: "With rpc, makes the route a REST rule: true, or its body and response_body.",
    idempotent: IDEMPOTENT,
    ...PRESENTATION,
  },
  rest: BODIES,
  match: {
    hosts: "Hosts, which may have * as their first or last label.",
    paths: "Plain prefixes of the path.",
    regex_paths: "RE2 patterns that match at the start of the path.",
    regex_priority: REGEX_PRIORITY,
    methods: "HTTP verbs.",
    headers: "For each header's name, the values that it may have.",
    snis: "TLS server names.",
    ports: "The ports of listeners.",
  },
  rule: {
    conditions: "Comparisons, which the expression names by their indexes.",
    expression: "Indexes of conditions joined by && and ||, which apply from left to right, as in 0&&1.",
  },
  conditions: {
    key: "The name of a query argument, form field, header or cookie.",
    val: "What it is compared with.",
    oper: "==, !=, >, >=, <, <=, in, !in or regexp.",
    in: "With json, the key is a dotted path into a JSON body.",
  },
  target_service: {
    service: "The name of a client.",
    weight: "Its share of the calls, among several targets.",
    ...REWRITING,
  },
  plugins: {
    name: "The plugin, such as jwt, cors or rate_limit.",
    type: "The plugin's type, as tRPC-Gateway writes it.",
    props: "The plugin's own settings.",
    disable: "Whether the plugin is turned off here.",
    timeout: "How long the plugin may take for one call.",
    log: "Lists of log writers, under default and access.",
    global: "The plugins of every route.",
  },
  log: {
    writer: "Where the lines go.",
    level: "The least level that is written.",
    formatter: "Whether lines are readable text or JSON.",
    enable_color: "Whether readable lines have colours.",
    formatter_config: "The layout of a line.",
    writer_config: "The file, and how it is rolled.",
    ...withoutEffect("caller_skip remote_config"),
  },
  formatter_config: {
    time_fmt: "A Go layout, or seconds, milliseconds or nanoseconds.",
    time_key: "The name of the time in a JSON line.",
    level_key: "The name of the level in a JSON line.",
    message_key: "The name of the message in a JSON line.",
    ...withoutEffect("name_key caller_key stacktrace_key function_key"),
  },
  writer_config: {
    log_path: "The folder of the file.",
    filename: "The name of the file.",
    roll_type: "Whether a new file is started by size or by time.",
    time_unit: "With roll_type time, how long one file lasts.",
    max_size: "The size at which a new file is started, in MiB or as 1G.",
    max_age: "How many days old files are kept.",
    max_backups: "How many old files are kept.",
    compress: "Whether old files are compressed with gzip.",
    ...withoutEffect("write_mode"),
  },
};

/** These sections have the keys of another. */
const SAME_AS: Readonly<Record<string, string>> = { "client.service": "client", "plugins.global": "plugins" };

/** `section` is the keys that lead to the map in which `key` stands, without list indexes and the user's own names. */
export function descriptionOf(section: readonly string[], key: string): string | undefined {
  const names = section.length === 0 ? [""] : section.map((_, start) => section.slice(start).join("."));
  return names.map((name) => SECTIONS[SAME_AS[name] ?? name]).find(Boolean)?.[key];
}
