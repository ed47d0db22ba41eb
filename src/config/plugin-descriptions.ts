/** What editors show for the keys of selectors, registries and built-in plugins. See descriptions.ts. */

export type Section = Readonly<Record<string, string>>;

export function withoutEffect(keys: string): Section {
  return Object.fromEntries(
    keys.split(" ").map((key) => [key, "A key of tRPC-Go, which is accepted and has no effect."]),
  );
}

const CACHE_DIR = "A folder that keeps each target's last list, for a start while the registry is down.";
const MEMBERS = "etcd's members, as a list or with commas.";

const ETCD_ACCESS: Section = {
  username: "The user, who is sent if password is set too.",
  password: "The user's password.",
  tls: "The files for TLS to etcd.",
};

const ETCD: Section = {
  ...ETCD_ACCESS,
  address: MEMBERS,
  timeout: "The limit on each request, in seconds. The default is 5.",
  Prefix: "What the keys of services start with. The default is tRPC-Go's.",
};

const LISTING: Section = {
  name: "The name of the service, and of the listener that serves it.",
  weight: "The gateway's share of the service's calls.",
  metadata: "The metadata of the gateway's entry.",
};

const POLARIS: Section = {
  address_list: "Polaris's servers, as a list or with commas.",
  protocol: "With http, Polaris's HTTP API is tried before its gRPC API.",
  token: "Sent as X-Polaris-Token.",
  connect_timeout: "With message_timeout, the limit on the wait for each answer.",
  message_timeout: "With connect_timeout, the limit on the wait for each answer.",
  instance_location: "The region, zone and campus where the gateway is.",
  ...withoutEffect("debug cluster_service"),
};

const WINDOW: Section = withoutEffect("metricStatTimeWindow metricNumBuckets");

export const REGISTRY_SECTIONS: Readonly<Record<string, Section>> = {
  "plugins.selector": {
    dns: "How dns:// targets are looked up.",
    etcd: "Where etcd:// targets are found.",
    polarismesh: "Where polaris:// targets are found, and how Polaris's rules apply.",
    polaris: "Another name for polarismesh.",
  },
  "plugins.registry": {
    etcd: "Registers the gateway in etcd.",
    polarismesh: "Registers the gateway in Polaris.",
    polaris: "Another name for polarismesh.",
  },
  "plugins.config": { etcd: "Where the routes are kept, under conf_provider: etcd." },
  "selector.dns": {
    servers: "The name servers to ask, by IP address. Without any, the system's resolver is used.",
    refresh_interval: "The pause between two lookups. The default is 5s.",
    cache_dir: CACHE_DIR,
  },
  "selector.etcd": { ...ETCD, cache_dir: CACHE_DIR, load_balance: "The balancer of clients that name none." },
  load_balance: { name: "The balancer, as a client's loadbalance names it." },
  "etcd.tls": {
    cafile: "The authority that signed etcd's certificate.",
    certfile: "The gateway's client certificate.",
    keyfile: "The key of certfile.",
  },
  "registry.etcd": { ...ETCD, service: "The listeners to register." },
  "etcd.service": { ...LISTING, ttl: "How many seconds the entry outlives the gateway. The default is 5." },
  "config.etcd": {
    ...ETCD_ACCESS,
    endpoints: MEMBERS,
    dialtimeout: "The limit on each request.",
    ...withoutEffect("autosyncinterval dialkeepalivetime dialkeepalivetimeout rejectoldcluster"),
    ...withoutEffect("maxcallsendmsgsize maxcallrecvmsgsize permitwithoutstream"),
  },
  "selector.polarismesh": {
    ...POLARIS,
    timeout: "Stands for message_timeout if that is unset.",
    cache_dir: CACHE_DIR,
    persistDir: "tRPC-Go's name for cache_dir.",
    discovery: "How often Polaris is asked.",
    service_router: "How routing rules, sets and nearby routing apply.",
    circuitbreaker: "The defaults of the clients' circuit breakers.",
    enable_servicerouter: "Whether Polaris's routing rules apply. They do by default.",
    enable_trans_meta: "Whether rules see each selector-meta-KEY of a call's metadata as KEY.",
    ...withoutEffect("default enable_canary report_timeout loadbalance service_expire_time log_dir logs bind_ip"),
  },
  "polarismesh.discovery": { refresh_interval: "The pause between two rounds of lookups. The default is 2s." },
  service_router: {
    percent_of_min_instances: "With at most this ratio of instances usable, all are used.",
    failover: "With all, a call for which no rule has an instance goes to any.",
    sets: "Whether sets always count, or only the one that the setrouter plugin names.",
    nearby_matchlevel: "How near an instance must be: region, zone or campus. The default is zone.",
    ...withoutEffect("need_return_all_nodes"),
  },
  "polarismesh.circuitbreaker": {
    chain: "What opens a breaker: errorCount, errorRate or both.",
    errorCount: "Opens a breaker after failures in a row.",
    errorRate: "Opens a breaker at a ratio of failures.",
    sleepWindow: "How long a breaker stays open.",
    successCountAfterHalfOpen: "How many trial calls must succeed for it to close.",
    ...withoutEffect("requestCountAfterHalfOpen checkPeriod"),
  },
  errorCount: { continuousErrorThreshold: "How many failures in a row open the breaker.", ...WINDOW },
  errorRate: {
    errorRateThreshold: "The ratio of failures that opens the breaker.",
    ...withoutEffect("requestVolumeThreshold"),
    ...WINDOW,
  },
  "registry.polarismesh": {
    ...POLARIS,
    register_self: "Whether the gateway makes its own entry. If not, it only sends heartbeats.",
    disable_health_check: "Whether the gateway sends no heartbeats.",
    heartbeat_interval: "The pause between two heartbeats. The default is 5s.",
    service: "The listeners to register.",
  },
  "polarismesh.service": {
    ...LISTING,
    namespace: "The service's namespace. The default is global.namespace.",
    token: "The service's own token.",
    instance_id: "The id of an entry that someone else has made.",
    bind_address: "The HOST:PORT to announce under prefer_bind_address.",
    prefer_bind_address: "Whether bind_address is announced in place of the listener's.",
  },
};

const BUDGETS: Section = {
  limit: "How many calls may come in each period.",
  per: "The period of limit. The default is 1s.",
  burst: "How many calls may come at once. The default is limit.",
  max_keys: "The most budgets that are kept in memory.",
  redis: "A redis:// or rediss:// URL, or several, through which gateways share their budgets.",
  redis_sentinel: "The primary's name. redis then lists the sentinels.",
  redis_sentinel_password: "The sentinels' own password.",
  redis_down: "While Redis is down: local counts in memory, allow lets all pass, and deny answers 503.",
  redis_timeout: "How long a call waits for Redis. The default is 200ms.",
};

const SCALE = "The percentage of calls that is picked.";
const SAMPLING: Section = { scale: SCALE, hash_key: "A parameter whose value picks the calls, in place of chance." };

const CONVENTION: Section = {
  code_path: "The JSON path of the outcome's code. The default is code.",
  msg_path: "The JSON path of the outcome's message. The default is msg.",
  success_code: "The code of a success. The default is 0.",
};

/** The props that are a step and a part, as `remove_headers`. */
function edits(steps: Readonly<Record<string, (part: string) => string>>, parts: Section): Section {
  return Object.fromEntries(
    Object.entries(steps).flatMap(([step, describe]) =>
      Object.entries(parts).map(([suffix, part]) => [`${step}_${suffix}`, describe(part)]),
    ),
  );
}

const EDITS = {
  remove: (part: string): string => `The ${part} to delete.`,
  rename: (part: string): string => `The ${part} to move, each as old:new.`,
  add: (part: string): string => `The ${part} to set, each as key:value.`,
} as const;

const REPLY_EDITS: Section = {
  ...edits(
    {
      ...EDITS,
      replace: (part) => `The ${part} to set if they are there, each as key:value.`,
      append: (part) => `The ${part} that get one more value, each as key:value.`,
    },
    { headers: "headers", json: "JSON members" },
  ),
  replace_body: "The body that is sent in place of the reply's.",
  allow_json: "The only JSON members to keep.",
};

const REPLY_RULE: Section = {
  keys: "What the rule edits.",
  status_codes: "The HTTP statuses at which the rule applies. With no codes listed, it always does.",
  trpc_codes: "The tRPC or business codes at which the rule applies; 0 is a success.",
};

const PROPS: Readonly<Record<string, Section>> = {
  jwt: {
    issuer: "What a token's iss may be.",
    audience: "What a token's aud may be.",
    algorithms: "The algorithms that a token may be signed with, such as RS256.",
    secret: "The secret for the HS algorithms. A list lets you rotate it.",
    public_key: "A key or a certificate in PEM, or its file.",
    jwks_file: "The file of a key set.",
    jwks_url: "The URL of a key set.",
    jwks_refresh: "How often jwks_url is fetched. The default is 10 min.",
    clock_tolerance: "How far the issuer's clock may differ from the gateway's.",
    claims: "Header names to the claims that the backend gets in them.",
    query: "A query argument that may hold the token too.",
    cookie: "A cookie that may hold the token too.",
  },
  key_auth: {
    keys: "Consumers' names to their keys.",
    keys_file: "A YAML or JSON file with more keys.",
    header: "The header that holds the key. The default is x-api-key.",
    query: "A query argument that may hold the key too.",
    consumer_header: "The header in which the backend gets the consumer's name. The default is x-consumer.",
  },
  ext_auth: {
    url: "The HTTP service that is asked about each call.",
    timeout: "The limit on the service's answer. The default is 2s.",
    request_headers: "The caller's headers that the service gets. By default, authorization and cookie.",
    upstream_headers: "The service's headers that the backend gets.",
    cache: "How long an approval is kept.",
  },
  authorize: {
    scopes: "The scopes that the token must all have.",
    claims: "For each claim, the values of which it must have one.",
    consumers: "The consumers that may call.",
  },
  ip_restriction: {
    allow: "The only addresses and CIDR blocks that may call.",
    deny: "Addresses and CIDR blocks that may not call, even if they are allowed.",
  },
  rate_limit: { ...BUDGETS, by: "What has a budget: route, address, header:NAME, parameter:NAME, or several." },
  polaris_limiter: {
    ...BUDGETS,
    service: "The service whose rules apply. The default is the first listener's name.",
    namespace: "That service's namespace. The default is global.namespace.",
    labels: "The parameters that rules may match.",
    parse_json_body: "Whether a label may be a path in the JSON body.",
    limited_rsp_body: "The body of a refusal.",
    timeout: "How long the first calls wait for the rules. The default is 1s.",
    polaris_down: "Whether calls pass while no rules are known.",
    ...withoutEffect("max_retries"),
  },
  accesslog: { field_list: "More fields of a record, each as {field: parameter}." },
  batch_request: {
    ...CONVENTION,
    timeout: "The limit on the items. The default is 10s.",
    request_list: "The paths to call at once, up to five.",
  },
  "batch_request.request_list": {
    ...CONVENTION,
    method: "The path to call.",
    source_date_path: "The JSON path of what is taken from the reply; @this is all of it.",
    target_data_path: "Where that goes in the joined body.",
    ignore_err: "Whether the item is left out if it fails.",
  },
  canaryrouter: {
    ...SAMPLING,
    request_key: "The parameter that is compared with values.",
    values: "The values that send a call to the canary.",
    canary_tag_val: "The canary metadata of the instances that get such calls. The default is 1.",
  },
  cors: {
    allow_origins: "The origins whose pages may call. A bare host includes its subdomains. By default, all.",
    allow_methods: "The verbs that preflights are told of.",
    allow_headers: "The request headers that pages may send. By default, those that they ask for.",
    allow_credentials: "Whether pages may send cookies. It needs allow_origins.",
    expose_headers: "More response headers that pages may read.",
    max_age: "For how many seconds a preflight is cached.",
  },
  demo: { suid_name: "A text that is logged with each call." },
  devenv: { env_list: "The environments, of which the parameter request-domain picks one." },
  "devenv.env_list": {
    request_domain: "The value of the parameter that picks this environment.",
    disable: "Whether this item is turned off.",
    ...Object.fromEntries(
      ["name", "target", "namespace", "env_name", "set_name", "disable_servicerouter"].map((key) => [
        key,
        `Overrides the client's ${key}.`,
      ]),
    ),
    ...withoutEffect("network protocol timeout callee serialization compression"),
  },
  logreplay: {
    scale: SCALE,
    pass_through_response: "Whether the replay has the real reply, as origin_rsp_body.",
    timeout: "The limit on a replay. The default is 500ms.",
  },
  metarouter: { meta_key_list: "The parameters that must equal the instance's metadata of the same name." },
  mocking: {
    ...SAMPLING,
    response_example: "The body of the answer.",
    response_status: "Its HTTP status. The default is 200.",
    content_type: "Its type. The default is application/json.",
    delay: "How long the answer waits.",
    with_mock_header: "Whether the answer has X-Mock-By.",
  },
  redirect: {
    http_to_https: "Whether a plain request is sent to the same URL over TLS.",
    uri: "The URL that every request is sent to.",
    regex_uri: "A pattern for the path, and a template for the new URL.",
    ret_code: "The HTTP status. The default is 302.",
    append_query_string: "Whether the query follows the new URL.",
  },
  request_transformer: {
    rewrite_host: "The Host that the backend gets.",
    ...edits(
      { ...EDITS, reserve: (part) => `The only ${part} to keep; -1 keeps none.` },
      { headers: "headers", query_str: "query arguments", body: "members of the body" },
    ),
  },
  response_transformer: REPLY_EDITS,
  ...Object.fromEntries(Object.keys(REPLY_EDITS).map((prop) => [`response_transformer.${prop}`, REPLY_RULE])),
  setrouter: { set_name: "The set whose instances get the calls." },
  trpcerr2body: {
    code_path: "The JSON path at which a failure's code is written. The default is code.",
    code_val_type: "With string, the code is quoted.",
    msg_path: "The JSON path at which its message is written. The default is msg.",
  },
};

/** Under `props`, so that a plugin's name is not taken for a key of the file. */
export const PROP_SECTIONS: Readonly<Record<string, Section>> = Object.fromEntries(
  Object.entries(PROPS).map(([name, section]) => [`props.${name}`, section]),
);
