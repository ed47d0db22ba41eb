import { existsSync, readdirSync, statSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { badConfiguration, type Problems } from "../files/problems.ts";
import { type Configuration, configurationOf } from "./configuration.ts";
import { type Document, isMap } from "./document.ts";
import { documentOfFlags, type Flags } from "./flags.ts";

/** tRPC-Gateway's defaults, from the working folder. */
const DEFAULT_CONF = "trpc_go.yaml";
const DEFAULT_ROUTER = "../conf/router.yaml";

/** Reads the files that the flags name, or else tRPC-Gateway's default ones, and the flags themselves. */
export async function loadConfiguration(flags: Flags, problems: Problems): Promise<Configuration> {
  const isConfigFree = flags.upstream !== undefined || flags.proto !== undefined;
  const conf = flags.conf ?? (!isConfigFree && existsSync(DEFAULT_CONF) ? DEFAULT_CONF : undefined);
  const hasFiles = conf !== undefined || flags.router !== undefined;
  if (!hasFiles && !isConfigFree) {
    throw badConfiguration(
      `there is no ${DEFAULT_CONF} here; name a file with --conf, or a backend with --upstream trpc://HOST:PORT --proto DIR`,
    );
  }
  const files = hasFiles ? await readFiles(conf, flags.router, isConfigFree, problems) : [];
  const fromFlags = problems.attempt(() => documentOfFlags(flags, conf === undefined));
  const [first, ...rest] = [...files, fromFlags].filter((document) => document !== undefined);
  // What a file that cannot be parsed would have said is unknown, so further checks would only mislead.
  problems.throwIfAny();
  if (first === undefined) throw new Error("the flags always make a document");
  return configurationOf([first, ...rest], problems);
}

async function readFiles(
  conf: string | undefined,
  router: string | undefined,
  hasUpstream: boolean,
  problems: Problems,
): Promise<(Document | undefined)[]> {
  const { readYaml } = await import("./yaml.ts");
  const read = (path: string): Document | undefined => problems.attempt(() => readYaml(path, problems));
  const framework = conf === undefined ? undefined : read(conf);
  const { value } = framework ?? {};
  const isWhole = hasUpstream || (isMap(value) && (value.router !== undefined || Array.isArray(value.client)));
  if (router === undefined && (isWhole || framework === undefined)) return [framework];
  if (router === undefined && !existsSync(DEFAULT_ROUTER)) {
    problems.error(
      { file: conf ?? DEFAULT_CONF },
      `it has no routes, and there is no ${DEFAULT_ROUTER}; name a router file with --router`,
    );
    return [];
  }
  const main = resolve(router ?? DEFAULT_ROUTER);
  const folders = new Set([DEFAULT_ROUTER, main].map((file) => resolve(dirname(file), "router.d")));
  const parts = [...folders].flatMap((folder) => filesIn(folder, problems));
  return [framework, ...[...new Set([...parts, main])].filter((file) => file !== resolve(conf ?? "")).map(read)];
}

/** Editors' and Kubernetes' own files are left out. */
function filesIn(folder: string, problems: Problems): string[] {
  problems.pathsRead.add(folder);
  if (!statSync(folder, { throwIfNoEntry: false })?.isDirectory()) return [];
  return readdirSync(folder)
    .filter((name) => !/^[.#]|~$|\.(sw.|tmp|bak|orig|md)$/.test(name))
    .sort()
    .map((name) => join(folder, name))
    .filter((file) => statSync(file, { throwIfNoEntry: false })?.isFile());
}
