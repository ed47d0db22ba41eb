import type { Registry } from "../api/registry.ts";
import type { Problems } from "../files/problems.ts";
import type { ClientPlan } from "./clients.ts";
import type { Configuration } from "./configuration.ts";
import { type Document, isMap, Locator } from "./document.ts";
import type { ListenerPlan } from "./listeners.ts";

/** Keys of tRPC-Go's that we accept, that would change what tRPC-Gateway does, and that change nothing here. */

/** For each key of a section, what happens instead; or, from the key's words, undefined if they ask for nothing. */
type Unapplied = Readonly<Record<string, string | ((words: readonly string[]) => string | undefined)>>;

const POLARIS: RegExp = /^polaris(?:mesh)?$/;
/** These differ only in how Go moves the bytes. */
const STOCK_TRANSPORT: RegExp = /^(?:default|go-net|tnet|trpc|fasthttp|http|grpc)$/;

const unless =
  (usual: RegExp, instead: (others: string) => string) =>
  (words: readonly string[]): string | undefined => {
    const others = words.filter((word) => !usual.test(word));
    return others.length === 0 ? undefined : instead(others.map((word) => `"${word}"`).join(", "));
  };

const OWN_LIMITS = "the gateway sheds load by its own limits; see max_calls";
const RUNTIME: Unapplied = {
  transport: unless(STOCK_TRANSPORT, (name) => `${name} is Go code, so the protocol's own transport is used`),
  overload_ctrl: OWN_LIMITS,
  overload_ctrls: OWN_LIMITS,
  tls_cert_provider: unless(/^file$/, () => "certificates are read from files, and again when those change"),
};

const GO_FILTERS = unless(/^selector$/, (names) => `Go's filters are not run, so write ${names} again as a plugin`);
const BY_TARGET = unless(POLARIS, (name) => `instances are found by the client's target, and not by ${name}`);
const CLIENT: Unapplied = { ...RUNTIME, filter: GO_FILTERS, discovery: BY_TARGET, servicerouter: BY_TARGET };
const CLIENT_SECTION: Unapplied = {
  ...CLIENT,
  circuitbreaker: unless(POLARIS, () => "each client has the gateway's breaker, unless its own circuitbreaker is none"),
};
const NO_CONVERSION = "with no schema, a body is labelled by its Content-Type; add proto to convert it";

/** tRPC-Gateway passes over these on its `fasthttp` listeners, but a tRPC-Go service does not. */
const SERVICE_LISTENER: Unapplied = {
  ...RUNTIME,
  filter: GO_FILTERS,
  stream_filter: GO_FILTERS,
  disable_keep_alives: "connections are kept until idletime",
};

const NO_SUCH_FIELD = "log lines have no such field";
const LOG_WRITER: Unapplied = { caller_skip: "log lines do not name the code that wrote them" };
const LOG_FORMAT: Unapplied = Object.fromEntries(
  ["name_key", "caller_key", "stacktrace_key", "function_key"].map((key) => [key, NO_SUCH_FIELD]),
);

/** The mode 3 may drop lines too. */
const LOG_FILE: Unapplied = {
  write_mode: unless(/^3$/, () => "lines are always buffered, and are dropped while the buffer is full"),
};

const OWN_PINGS = "the gateway checks its connection to etcd by its own times";
const ETCD_ROUTES: Unapplied = {
  autosyncinterval: "only the members in endpoints are asked, so list them all",
  dialkeepalivetime: OWN_PINGS,
  dialkeepalivetimeout: OWN_PINGS,
  permitwithoutstream: OWN_PINGS,
  rejectoldcluster: "the cluster's version is not checked",
  maxcallsendmsgsize: "etcd's own limit on a request applies",
  maxcallrecvmsgsize: "the gateway's own limit on a reply applies",
};

/** What to use in place of a Go plugin, by its type. */
const COUNTERPARTS: ReadonlyMap<string, string> = new Map([
  ["gateway", "write it again as a module"],
  ["selector", "write the selector again as a module"],
  ["registry", "the gateway registers itself only in etcd and Polaris"],
  ["config", "routes come only from files and etcd"],
  ["metrics", "the admin port has /metrics"],
  ["tracing", "set server.tracing"],
  ["telemetry", "set server.tracing, and read /metrics on the admin port"],
]);

/** What a configuration has turned out to use. */
export interface PlannedParts {
  readonly listeners: readonly ListenerPlan[];
  readonly clients: ReadonlyMap<string, ClientPlan>;
  readonly selectors: Registry["selectors"];
  readonly pluginNames: readonly string[];
}

/** Polaris's sections have their own list. */
export function warnOfUnappliedKeys(configuration: Configuration, parts: PlannedParts, problems: Problems): void {
  const { global, server, clientSection, clientDefaults, documents } = configuration;
  const check = (keys: Unapplied, section: unknown, at: Locator): void => warnOf(keys, section, at, problems);
  if (server !== undefined) {
    check(RUNTIME, server, server.at);
    check({ rpcz: "the admin port keeps no spans; set server.tracing" }, server.admin, server.at.in("admin"));
  }
  for (const { entry, front } of parts.listeners)
    check(front.profile === undefined ? SERVICE_LISTENER : RUNTIME, entry, entry.at);
  if (clientSection !== undefined) check(CLIENT_SECTION, clientSection, clientSection.at);
  // On an entry of the router file, tRPC-Gateway passes over all of these too.
  for (const entry of clientDefaults) {
    const client = parts.clients.get(entry.callee || entry.name || "");
    if (client === undefined) continue;
    check(CLIENT, entry, entry.at);
    if ((entry.serialization ?? "-1") !== "-1" && client.entry.proto === undefined)
      problems.warn(entry.at.in("serialization"), `serialization is ignored: ${NO_CONVERSION}`);
  }
  const isPlugin = (type: string): boolean =>
    parts.pluginNames.includes(type) && type !== "log" && !COUNTERPARTS.has(type) && !isOurs(type, "", parts);
  for (const document of documents) {
    for (const name of Object.keys(pluginMapIn(document)).filter(isPlugin))
      reportPluginAsKey(name, new Locator(document, ["plugins", name]), parts, problems);
  }
  for (const [type, name, value, at] of documents.flatMap(goPluginsIn).filter(([type]) => !isPlugin(type))) {
    if (type === "log") warnOfLogKeys(value, at, problems);
    else if (!isOurs(type, name, parts))
      problems.warn(at, `the ${type} plugin "${name}" is not run: ${COUNTERPARTS.get(type) ?? "it is Go code"}`);
    else if (type === "config" && global?.conf_provider === "etcd") check(ETCD_ROUTES, value, at);
  }
}

/** `plugins: {jwt: {…}}` looks as if it turned a guard on, but is read as trpc_go.yaml's map of settings. */
function reportPluginAsKey(name: string, at: Locator, { listeners }: PlannedParts, problems: Problems): void {
  const message = `this does not turn ${name} on; write {name: ${name}, props: …} in a plugins list, or under plugins.global`;
  if (listeners.some(({ profile }) => profile.strictPolicy)) problems.error(at, message);
  else problems.warn(at, message);
}

function pluginMapIn({ value }: Document): Readonly<Record<string, unknown>> {
  return isMap(value) && isMap(value.plugins) ? value.plugins : {};
}

/** Unlike the configuration's `settings`, these include the plugins that have only a name. */
function goPluginsIn(document: Document): [type: string, name: string, value: unknown, at: Locator][] {
  const at = new Locator(document, ["plugins"]);
  return Object.entries(pluginMapIn(document)).flatMap(([type, named]) =>
    Object.entries(isMap(named) ? named : {}).map(([name, value]): [string, string, unknown, Locator] => [
      type,
      name,
      value,
      at.in(type, name),
    ]),
  );
}

function isOurs(type: string, name: string, { selectors, pluginNames }: PlannedParts): boolean {
  if (type === "gateway") return pluginNames.includes(name);
  if (type === "selector") return selectors.has(name);
  if (type === "registry") return name === "etcd" || POLARIS.test(name);
  // `global` is the list of global plugins, and the other spellings are those of keys that hold anchors.
  return type === "config" ? name === "etcd" : /^(?:global$|x-|[._])/.test(type);
}

function warnOfLogKeys(writers: unknown, at: Locator, problems: Problems): void {
  for (const [index, writer] of [writers].flat().entries()) {
    const place = Array.isArray(writers) ? at.in(index) : at;
    warnOf(LOG_WRITER, writer, place, problems);
    if (!isMap(writer)) continue;
    warnOf(LOG_FORMAT, writer.formatter_config, place.in("formatter_config"), problems);
    warnOf(LOG_FILE, writer.writer_config, place.in("writer_config"), problems);
  }
}

function warnOf(keys: Unapplied, section: unknown, at: Locator, problems: Problems): void {
  if (!isMap(section)) return;
  for (const [key, rule] of Object.entries(keys)) {
    const words = wordsIn(section[key]);
    const instead = words.length === 0 ? undefined : typeof rule === "string" ? rule : rule(words);
    if (instead !== undefined) problems.warn(at.in(key), `${key} is ignored: ${instead}`);
  }
}

/** A value's scalars, without those that Go takes for unset. */
function wordsIn(value: unknown): string[] {
  if (typeof value === "object" && value !== null) return Object.values(value).flatMap(wordsIn);
  const word = String(value ?? "").trim();
  return /^(?:0+[a-z]*|false)?$/i.test(word) ? [] : [word];
}
