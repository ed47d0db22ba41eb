import { dirname, join, resolve } from "node:path";
import { messageOf } from "../../codecs/core/index.ts";
import { ROUTES_KEY, routeStore } from "../etcd/routes.ts";
import { Pace } from "../files/pace.ts";
import { badConfiguration, type Problems } from "../files/problems.ts";
import { decodeText } from "../files/read.ts";
import type { Store } from "../files/store.ts";
import { type Configuration, configurationOf } from "./configuration.ts";
import { type Document, isMap, Locator } from "./document.ts";
import { documentOfFlags, type Flags } from "./flags.ts";
import { routeStoreSettingsOf } from "./registries.ts";
import { noSecretFiles, secretFilesIn } from "./secret-file.ts";
import { readServiceConfigs } from "./service-config.ts";

/** tRPC-Gateway's defaults, from the working folder. */
const DEFAULT_CONF = "trpc_go.yaml";
const DEFAULT_ROUTER = "../conf/router.yaml";

/** What problems call the routes in etcd. */
const STORED_ROUTES: string = `etcd:${ROUTES_KEY}`;
const FRAMEWORK_KEYS: readonly string[] = ["global", "server", "modules"];

export interface Sources extends Flags {
  /** Texts that stand in for documents, by the `file` of their places, so that a change can be checked first. */
  readonly drafts?: ReadonlyMap<string, string>;
}

/** Reads the files that the flags name, or else tRPC-Gateway's default ones, and the flags themselves. */
export async function loadConfiguration(
  flags: Sources,
  problems: Problems,
  pace: Pace = new Pace("whole"),
): Promise<Configuration> {
  const isConfigFree = flags.upstream !== undefined || flags.proto !== undefined;
  const conf = flags.conf ?? (!isConfigFree && problems.inputs.exists(DEFAULT_CONF) ? DEFAULT_CONF : undefined);
  const hasFiles = conf !== undefined || flags.router !== undefined;
  if (!hasFiles && !isConfigFree) {
    throw badConfiguration(
      `there is no ${DEFAULT_CONF} here; name a file with --conf, or a backend with --upstream trpc://HOST:PORT --proto DIR`,
    );
  }
  const files = hasFiles ? await readFiles(conf, flags, isConfigFree, problems, pace) : [];
  const fromFlags = problems.attempt(() => documentOfFlags(flags, conf === undefined));
  const [first, ...rest] = [...files, fromFlags].filter((document) => document !== undefined);
  // What a file that cannot be parsed would have said is unknown, so further checks would only mislead.
  problems.throwIfAny();
  if (first === undefined) throw new Error("the flags always make a document");
  const written = withProfile(await pace.run(configurationOf([first, ...rest], problems)), flags);
  const serviceConfigs = await readServiceConfigs([...written.clientDefaults, ...written.clients], problems);
  const configuration = { ...written, serviceConfigs };
  return flags.validate ? withValidation(configuration, problems) : configuration;
}

/** `--public` and `--no-public` stand for `profile` on each listener that does not set the key itself. */
function withProfile(configuration: Configuration, flags: Flags): Configuration {
  if (flags.public === undefined) return configuration;
  const profile = flags.public ? "public" : "internal";
  const listeners: Configuration["listeners"] = configuration.listeners.map((entry) => ({
    ...entry,
    profile: entry.profile ?? profile,
  }));
  return { ...configuration, listeners };
}

/** `--validate` stands for the key on each client that has a schema, and does not set the key itself. */
function withValidation(configuration: Configuration, problems: Problems): Configuration {
  const { clients, clientDefaults } = configuration;
  const validating = (entries: Configuration["clients"]): Configuration["clients"] =>
    entries.map((entry) => (entry.proto === undefined ? entry : { validate: true, ...entry }));
  if ([...clients, ...clientDefaults].every(({ proto }) => proto === undefined))
    problems.error({ file: "--validate" }, "the rules come from a schema; add --proto DIR, or proto to a client");
  return { ...configuration, clients: validating(clients), clientDefaults: validating(clientDefaults) };
}

async function readFiles(
  conf: string | undefined,
  { router, drafts }: Sources,
  hasUpstream: boolean,
  problems: Problems,
  pace: Pace,
): Promise<(Document | undefined)[]> {
  const { parseYaml } = await import("./yaml.ts");
  const parse = async (file: string, folder: string, bytes: () => Buffer): Promise<Document | undefined> => {
    const draft = drafts?.get(file);
    const text = problems.attempt(() => decodeText(draft === undefined ? bytes() : Buffer.from(draft), file));
    const readSecret = file === STORED_ROUTES ? noSecretFiles(problems) : secretFilesIn(folder, problems);
    return text && parseYaml(text, { file, folder }, readSecret, problems, pace);
  };
  const read = (path: string): Promise<Document | undefined> => {
    const file = resolve(path);
    problems.pathsRead.add(file);
    return parse(file, dirname(file), () => problems.inputs.bytes(file));
  };
  const framework = conf === undefined ? undefined : await read(conf);
  const { value } = framework ?? {};
  if (framework !== undefined && /^\s*etcd\s*$/i.test(String(valueAt(value, "global", "conf_provider")))) {
    if (router !== undefined) problems.warn({ file: "--router" }, "this is not read, since conf_provider is etcd");
    const found = await readStore(new Locator(framework), drafts?.get(STORED_ROUTES), problems);
    const routes = found && (await parse(STORED_ROUTES, framework.folder, () => found.stored));
    return [framework, routes && { ...routes, ...found, value: routerSectionsOf(routes, problems) }];
  }
  const isWhole = hasUpstream || (isMap(value) && (value.router !== undefined || Array.isArray(value.client)));
  if (router === undefined && (isWhole || framework === undefined)) return [framework];
  if (router === undefined && !problems.inputs.exists(DEFAULT_ROUTER)) {
    problems.error(
      { file: conf ?? DEFAULT_CONF },
      `the file has no routes, and there is no ${DEFAULT_ROUTER}; name a router file with --router`,
    );
    return [];
  }
  const main = resolve(router ?? DEFAULT_ROUTER);
  const folders = new Set([DEFAULT_ROUTER, main].map((file) => resolve(dirname(file), "router.d")));
  const parts = [...folders].flatMap((folder) => filesIn(folder, problems));
  const documents = [framework];
  for (const file of new Set([...parts, main])) if (file !== resolve(conf ?? "")) documents.push(await read(file));
  return documents;
}

async function readStore(
  at: Locator,
  draft: string | undefined,
  problems: Problems,
): Promise<{ store: Store; stored: Buffer } | undefined> {
  const path = ["plugins", "config", "etcd"];
  const section = valueAt(at.document.value, ...path);
  if (section === undefined) {
    problems.error(at.in("global", "conf_provider"), "say where etcd is; set plugins.config.etcd.endpoints");
    return undefined;
  }
  const settings = routeStoreSettingsOf(section, at.in(...path), problems);
  if (settings === undefined) return undefined;
  const store = routeStore(settings);
  try {
    const stored = draft === undefined ? await problems.inputs.fetched(STORED_ROUTES, store.read) : Buffer.from(draft);
    return { store, stored };
  } catch (thrown) {
    problems.error(at.in(...path, "endpoints"), `cannot read the routes from ${messageOf(thrown)}`);
    return undefined;
  }
}

/** Whoever can write to etcd can change what a router file holds, but not the listeners or the modules. */
function routerSectionsOf(document: Document, problems: Problems): unknown {
  const { value } = document;
  const at = new Locator(document);
  if (value === undefined) problems.error(at, "this key is missing or empty; put the text of a router file in it");
  if (!isMap(value)) return value;
  const isKept = ([key, section]: [string, unknown]): boolean => {
    const belongs = !FRAMEWORK_KEYS.includes(key) && !((key === "client" || key === "plugins") && isMap(section));
    if (!belongs) problems.warn(at.in(key), `etcd holds only the lists of a router file, so this ${key} is ignored`);
    return belongs;
  };
  return Object.fromEntries(Object.entries(value).filter(isKept));
}

function valueAt(root: unknown, ...path: readonly string[]): unknown {
  return path.reduce((value, key) => (isMap(value) ? value[key] : undefined), root);
}

/** Editors' and Kubernetes' own files are left out. */
function filesIn(folder: string, problems: Problems): string[] {
  problems.pathsRead.add(folder);
  const { inputs } = problems;
  if (inputs.kindOf(folder) !== "folder") return [];
  return inputs
    .namesIn(folder)
    .filter((name) => !/^[.#]|~$|\.(sw.|tmp|bak|orig|md)$/.test(name))
    .map((name) => join(folder, name))
    .filter((file) => inputs.kindOf(file) === "file");
}
