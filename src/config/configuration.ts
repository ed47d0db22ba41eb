import type { Pausable } from "../files/pace.ts";
import type { Problems } from "../files/problems.ts";
import type { Secrets } from "../files/secrets.ts";
import { type Document, isMap, type Located, Locator } from "./document.ts";
import {
  type ClientEntry,
  clientKeys,
  clientSectionKeys,
  fileKeys,
  type GlobalSection,
  globalKeys,
  type ListenerEntry,
  type LogWriterEntry,
  listenerKeys,
  logWriterKeys,
  type PluginEntry,
  pluginKeys,
  type RouteEntry,
  routeKeys,
  type ServerSection,
  serverKeys,
} from "./keys.ts";
import { readEntries, readingEntries, readSection } from "./sections.ts";
import type { ServiceConfigs } from "./service-config.ts";

/** What the documents say, checked key by key but not yet against each other. */
export interface Configuration {
  global: Located<GlobalSection> | undefined;
  server: Located<ServerSection> | undefined;
  listeners: Located<ListenerEntry>[];
  logWriters: Located<LogWriterEntry>[];
  /** `plugins.log.access`. With none, the access log goes to `logWriters`. */
  accessLogWriters: Located<LogWriterEntry>[];
  /** The `client` map of trpc_go.yaml, whose keys are defaults for its entries. */
  clientSection: Located<Record<string, unknown>> | undefined;
  /** `client.service` of trpc_go.yaml. */
  clientDefaults: Located<ClientEntry>[];
  clients: Located<ClientEntry>[];
  /** The names of entries with errors, so that the routes to them draw no second one. */
  readonly namedClients: Set<string>;
  routes: Located<RouteEntry>[];
  plugins: Located<PluginEntry>[];
  readonly modules: Located<{ readonly name: string }>[];
  /** What trpc_go.yaml has under `plugins`, unchecked, by names such as `selector.etcd`. */
  readonly settings: Map<string, Located<{ readonly value: unknown }>>;
  readonly serviceConfigs: ServiceConfigs;
  /** What variables and secret files have put into the documents. */
  readonly secrets: Secrets;
  /** Locators do not keep these alive, so this does. */
  readonly documents: readonly Document[];
  /** Where a problem of the whole is reported. */
  readonly at: Locator;
}

export function* configurationOf(
  documents: readonly [Document, ...Document[]],
  problems: Problems,
): Pausable<Configuration> {
  const configuration: Configuration = {
    global: undefined,
    server: undefined,
    listeners: [],
    logWriters: [],
    accessLogWriters: [],
    clientSection: undefined,
    clientDefaults: [],
    clients: [],
    namedClients: new Set(),
    routes: [],
    plugins: [],
    modules: [],
    settings: new Map(),
    serviceConfigs: new Map(),
    secrets: problems.inputs.secrets,
    documents,
    at: new Locator(documents.at(-2) ?? documents[0]),
  };
  for (const document of documents) yield* addDocument(configuration, document, problems);
  return configuration;
}

/** `client` and `plugins` are maps in trpc_go.yaml and lists in a router file, which is how one file can be both. */
function* addDocument(configuration: Configuration, document: Document, problems: Problems): Pausable<void> {
  const at = new Locator(document);
  const file = readSection(fileKeys, document.value ?? {}, at, problems);
  if (file === undefined) return;
  const { global, server, client, plugins, router, modules = [] } = file;
  configuration.modules.push(...modules.map((name, index) => ({ name, at: at.in("modules", index) })));
  if (global !== undefined) configuration.global = readSection(globalKeys, global, at.in("global"), problems);
  if (server !== undefined) {
    const section = readSection(serverKeys, server, at.in("server"), problems);
    // The flags come last, and override a file's keys one by one.
    const { server: earlier } = configuration;
    if (section !== undefined) configuration.server = earlier ? overridden(earlier, section) : section;
    configuration.listeners.push(
      ...readEntries(listenerKeys, member(server, "service"), at.in("server", "service"), problems),
    );
  }
  if (isMap(client)) {
    configuration.clientSection = readSection(clientSectionKeys, client, at.in("client"), problems);
    configuration.clientDefaults.push(...readEntries(clientKeys, client.service, at.in("client", "service"), problems));
  } else {
    configuration.clients = configuration.clients.concat(
      yield* readingEntries(clientKeys, client, at.in("client"), problems),
    );
    for (const entry of [client].flat()) configuration.namedClients.add(String(member(entry, "name")));
  }
  if (isMap(plugins)) {
    configuration.logWriters.push(
      ...readEntries(logWriterKeys, member(plugins.log, "default"), at.in("plugins", "log", "default"), problems),
    );
    configuration.accessLogWriters.push(
      ...readEntries(logWriterKeys, member(plugins.log, "access"), at.in("plugins", "log", "access"), problems),
    );
    if (Array.isArray(plugins.global) || typeof member(plugins.global, "name") === "string")
      configuration.plugins.push(...readEntries(pluginKeys, plugins.global, at.in("plugins", "global"), problems));
    for (const [type, named] of Object.entries(plugins)) {
      for (const [name, value] of isMap(named) ? Object.entries(named) : [])
        if (value !== undefined)
          configuration.settings.set(`${type}.${name}`, { value, at: at.in("plugins", type, name) });
    }
  } else configuration.plugins.push(...readEntries(pluginKeys, plugins, at.in("plugins"), problems));
  configuration.routes = configuration.routes.concat(
    yield* readingEntries(routeKeys, router, at.in("router"), problems),
  );
}

function member(value: unknown, key: string): unknown {
  return isMap(value) ? value[key] : undefined;
}

function overridden(base: Located<ServerSection>, over: Located<ServerSection>): Located<ServerSection> {
  const admin = base.admin || over.admin ? { ...base.admin, ...over.admin } : undefined;
  return { ...base, ...over, admin, at: base.at };
}
