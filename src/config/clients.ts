import { resolve } from "node:path";
import type { Back, Compressor, ConnectOptions, Format, Serializer } from "../../codecs/core/index.ts";
import type { Registry } from "../api/registry.ts";
import type { Pausable } from "../files/pace.ts";
import { formatPlace, ProblemFound, type Problems } from "../files/problems.ts";
import { didYouMean } from "../files/suggest.ts";
import type { SchemaCache } from "../schema/cache.ts";
import { loadingSchema, type Schema, type SchemaSources } from "../schema/load.ts";
import type { ServedMethods } from "../schema/served.ts";
import type { Configuration } from "./configuration.ts";
import type { Located, Locator } from "./document.ts";
import { type ConfiguredRule, configuredRulesOf, withHttpRules } from "./http-rules.ts";
import type { ClientEntry } from "./keys.ts";
import { type ClientNaming, clientNamingOf, type Naming, namingOf } from "./naming.ts";
import { clientNetwork } from "./networks.ts";
import { type SchemaNeeds, schemaNeedsOf, servedByAny, unmetNeeds } from "./schema-needs.ts";
import { withUrlsRead } from "./target-urls.ts";
import { clientTlsOf } from "./tls.ts";

export interface ClientPlan extends ClientNaming {
  readonly name: string;
  readonly entry: Located<ClientEntry>;
  readonly back: Back;
  readonly connection: Omit<ConnectOptions, "address">;
  readonly format: Format;
  /** Undefined if the client has no schema, or none yet. */
  readonly schema: Schema | undefined;
  readonly needs: SchemaNeeds;
  readonly httpRules: readonly ConfiguredRule[];
  readonly reflects: boolean;
  readonly moduleVersions: Registry["moduleVersions"];
}

const DEFAULTS = {
  maxReplyBytes: 10 * 2 ** 20,
  /** Below the 60 s after which Go and C++ servers close. */
  idleMs: 50_000,
  /** gRPC servers hang up on clients that ping more often. */
  keepaliveMs: 300_000,
} as const;
/** The floor of gRPC's proposal A8. */
const LEAST_KEEPALIVE_MS = 10_000;

export function* planClients(
  configuration: Configuration,
  registry: Registry,
  problems: Problems,
  cache: SchemaCache,
): Pausable<Map<string, ClientPlan>> {
  const plans = new Map<string, ClientPlan>();
  const schemas = new Map<string, Schema | undefined>();
  const naming = namingOf(configuration, registry.selectors, problems);
  const used = new Set(
    [
      ...configuration.routes,
      ...[...configuration.clientDefaults, ...configuration.clients].flatMap(({ methods = {} }) =>
        Object.values(methods),
      ),
    ].flatMap(({ target_service = [] }) => target_service.map(({ service }) => service)),
  );
  const entries = mergedEntries(configuration, problems);
  const needsOf = schemaNeedsOf(entries, configuration.routes);
  const servedFrom = new Map<string, ServedMethods[]>();
  for (const [name, entry] of entries) {
    const key = JSON.stringify(sourcesOf(entry));
    const { served } = needsOf(name);
    if (servedFrom.get(key)?.push(served) === undefined) servedFrom.set(key, [served]);
  }
  for (const [name, written] of entries) {
    const entry = withUrlsRead(written, registry.selectors);
    configuration.namedClients.add(name);
    // As in tRPC-Gateway, an entry that nothing uses may be incomplete.
    if (!used.has(name) && entry.expose === undefined) continue;
    const httpRules = configuredRulesOf(entry, configuration.serviceConfigs, problems);
    const schema = withHttpRules(yield* schemaOf(entry, servedFrom, schemas, cache, problems), httpRules, problems);
    const needs = needsOf(name);
    for (const problem of schema === undefined ? [] : unmetNeeds(schema, needs))
      problems.error(problem, problem.message);
    const plan = problems.attempt(() =>
      planClient(name, entry, { schema, needs, httpRules }, naming, registry, problems),
    );
    if (plan !== undefined) plans.set(name, plan);
    yield;
  }
  return plans;
}

/** A router file's entry starts from the one of its name in trpc_go.yaml, but never takes its timeout or target. */
function mergedEntries(
  { clients, clientDefaults }: Configuration,
  problems: Problems,
): Map<string, Located<ClientEntry>> {
  const bases = new Map(clientDefaults.map((entry) => [entry.callee || entry.name || "", entry]));
  const entries = new Map<string, Located<ClientEntry>>();
  for (const entry of clients) {
    const name = entry.name || entry.callee || "";
    const earlier = entries.get(name);
    if (name === "") problems.warn(entry.at, "this client has no name, so no route can use it; add one");
    else if (earlier !== undefined)
      problems.warn(entry.at, `this client replaces the one of the same name at ${formatPlace(earlier.at)}`);
    entries.set(name, { ...bases.get(name), timeout: undefined, target: undefined, ...entry });
  }
  return new Map([...bases, ...entries].filter(([name]) => name !== ""));
}

function planClient(
  name: string,
  entry: Located<ClientEntry>,
  ofSchema: Pick<ClientPlan, "schema" | "needs" | "httpRules">,
  naming: Naming,
  registry: Registry,
  problems: Problems,
): ClientPlan {
  const { at } = entry;
  const back = lookUp(registry.backs, entry.protocol || "trpc", at.in("protocol"));
  const tls = clientTlsOf(entry, problems);
  const targetText = entry.target || entry.naming_url;
  if (!targetText) throw new ProblemFound(at, `the client "${name}" needs a target, such as trpc://127.0.0.1:8000`);
  const reflects = entry.proto?.reflection ?? false;
  if (reflects && !back.hasGrpcServices)
    throw new ProblemFound(
      at.in("proto", "reflection"),
      "only gRPC backends serve reflection; name the files under paths",
    );
  const defaultPort = back.relaysTo === undefined ? undefined : tls ? 443 : 80;
  return {
    name,
    entry,
    back,
    ...clientNamingOf(entry, targetText, defaultPort, naming, problems),
    connection: {
      tls,
      network: clientNetwork(entry, back),
      maxReplyBytes: entry.max_response_body_size ?? DEFAULTS.maxReplyBytes,
      maxConnections: entry.max_connections,
      idleMs: entry.idletime || DEFAULTS.idleMs,
      keepaliveMs: keepaliveOf(entry, problems),
    },
    format: {
      serializer: serializerOf(entry, back, registry),
      compressor: compressorOf(entry, back, registry, problems),
    },
    ...ofSchema,
    reflects,
    moduleVersions: registry.moduleVersions,
  };
}

function keepaliveOf({ keepalive_time: ms, at }: Located<ClientEntry>, problems: Problems): number {
  if (!ms) return DEFAULTS.keepaliveMs;
  if (ms < LEAST_KEEPALIVE_MS)
    problems.warn(at.in("keepalive_time"), "gRPC allows a ping every 10 s at most, so that applies; write 10s or more");
  return Math.max(ms, LEAST_KEEPALIVE_MS);
}

function sourcesOf({ proto, at }: Located<ClientEntry>): SchemaSources {
  const absolute = (paths: readonly string[] = []): string[] => paths.map((path) => resolve(at.folder, path));
  return { paths: [...absolute(proto?.paths), ...absolute(proto?.descriptor_set)], include: absolute(proto?.include) };
}

/** Clients that name the same files share one schema. `servedFrom` and `loaded` go by those files. */
function* schemaOf(
  entry: Located<ClientEntry>,
  servedFrom: ReadonlyMap<string, readonly ServedMethods[]>,
  loaded: Map<string, Schema | undefined>,
  cache: SchemaCache,
  problems: Problems,
): Pausable<Schema | undefined> {
  const { proto, at } = entry;
  if (proto === undefined) return undefined;
  const sources = sourcesOf(entry);
  if ((sources.paths.length === 0) !== (proto.reflection === true)) {
    problems.error(at.in("proto"), "proto takes either paths and descriptor_set, or reflection: true");
  }
  if (sources.paths.length === 0) return undefined;
  const key = JSON.stringify(sources);
  if (loaded.has(key)) return loaded.get(key);
  const served = servedByAny(servedFrom.get(key) ?? []);
  loaded.set(key, yield* problems.apart((own) => loadingSchema({ ...sources, served }, own, cache)));
  return loaded.get(key);
}

function serializerOf({ serialization, at }: Located<ClientEntry>, back: Back, registry: Registry): Serializer {
  const name = serialization === undefined || serialization === "-1" ? back.serialization : serialization;
  return /^\d+$/.test(name)
    ? registry.serializerById(Number(name))
    : lookUp(registry.serializers, name, at.in("serialization"));
}

function compressorOf(
  { compression = "0", at }: Located<ClientEntry>,
  back: Back,
  registry: Registry,
  problems: Problems,
): Compressor | undefined {
  if (["0", "-1", "none"].includes(compression)) return undefined;
  const compressor =
    registry.compressorById(Number(compression)) ?? lookUp(registry.compressors, compression, at.in("compression"));
  if (back.carries(compressor, false)) return compressor;
  problems.warn(
    at.in("compression"),
    `the protocol ${back.name} cannot carry ${compressor.name}, so nothing is compressed; use gzip`,
  );
  return undefined;
}

function lookUp<Item>(items: ReadonlyMap<string, Item>, name: string, at: Locator): Item {
  const item = items.get(name.toLowerCase()) ?? items.get(name.trim().toLowerCase().replaceAll("_", "-"));
  if (item !== undefined) return item;
  throw new ProblemFound(
    at,
    `${at.path.at(-1)}: expected one of ${[...items.keys()].join(", ")}, got "${name}"${didYouMean(name, items.keys())}`,
  );
}
