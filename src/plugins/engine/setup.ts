import { resolve } from "node:path";
import type { Log } from "../../../codecs/core/index.ts";
import { lazy } from "../../../codecs/util/index.ts";
import type { PluginSetup } from "../../api/plugin.ts";
import type { Configuration } from "../../config/configuration.ts";
import { type DocumentKey, isMap, type Located, type Locator } from "../../config/document.ts";
import { logWriterKeys, type PluginEntry } from "../../config/keys.ts";
import { readEntries } from "../../config/sections.ts";
import { Inputs } from "../../files/inputs.ts";
import type { Pace } from "../../files/pace.ts";
import { ProblemFound, type Problems } from "../../files/problems.ts";
import { createLog } from "../../log/log.ts";
import { currentRequestId } from "../../log/request-scope.ts";
import type { PluginHost } from "./host.ts";

/** One load of the configuration, as its plugins share it. */
export interface PluginLoad {
  readonly configuration: Configuration;
  readonly problems: Problems;
  readonly pace: Pace;
  /** A listener is public, so what may leave a guard open is an error. */
  readonly isStrict: boolean;
  readonly keptKeys: Set<string>;
  /** What built-in plugins do once the configuration is in use, before any call. None may throw. */
  readonly starters: (() => unknown)[];
  readonly runtime: PluginRuntime;
}

/** The part of a load that a plugin's hooks may keep for as long as a call lasts. It leads to no route and no schema. */
export interface PluginRuntime {
  /** False for a text that is only checked, and comes from a caller. */
  readonly mayReadFiles: boolean;
  /** Set once the configuration is in use. */
  host: PluginHost | undefined;
  checkRoutes(text: string): Promise<string[]>;
}

export type ScopedEntry = Located<PluginEntry> & { readonly scope: string };

const loads: WeakMap<PluginSetup, WeakRef<PluginLoad>> = new WeakMap();

/** For a built-in plugin's `create` that needs more of the configuration than plugins are told. */
export function loadOf(setup: PluginSetup): PluginLoad | undefined {
  return loads.get(setup)?.deref();
}

export function setupOf(name: string, entry: ScopedEntry, load: PluginLoad): PluginSetup {
  const { configuration, runtime } = load;
  const settings = configuration.settings.get(`gateway.${name}`)?.value;
  const functions = functionsOf(name, entry.at.in("props"), new WeakRef(load), runtime);
  const setup: PluginSetup = {
    ...functions,
    scope: entry.scope,
    localIp: configuration.global?.local_ip ?? "",
    settings: isMap(settings) ? settings : {},
    log: logOf(runtime, ownLogOf(name, load, functions.keep)),
    checkRoutes: runtime.checkRoutes,
  };
  loads.set(setup, new WeakRef(load));
  return setup;
}

/** Hooks keep these closures, and a long stream keeps its hooks, so the load is held weakly. */
function functionsOf(
  name: string,
  at: Locator,
  load: WeakRef<PluginLoad>,
  runtime: PluginRuntime,
): Pick<PluginSetup, "warn" | "fail" | "readFile" | "keep"> {
  const fail = (message: string, ...path: DocumentKey[]): never => {
    throw new ProblemFound(at.in(...path), `${name}: ${message}`);
  };
  return {
    warn: (message, ...path) => load.deref()?.problems.warn(at.in(...path), `${name}: ${message}`),
    fail,
    readFile(fileName: string): string {
      if (!runtime.mayReadFiles) fail("a text that is only checked may name no files");
      const file = resolve(at.folder, fileName);
      const inputs = load.deref()?.problems.inputs ?? new Inputs();
      // The watched set is fixed once the configuration is in use, or a read during a call would cause a reload.
      if (runtime.host === undefined) inputs.watched.add(file);
      return inputs.text(file).content;
    },
    keep(ownKey, make, close) {
      const key = `${name} ${ownKey}`;
      load.deref()?.keptKeys.add(key);
      return lazy(() => {
        if (runtime.host === undefined)
          throw new Error("what is kept can be used from the first call on, not in create");
        return runtime.host.keep(key, make, close);
      });
    },
  };
}

/** The plugin's own log, if trpc_go.yaml gives it writers. */
function ownLogOf(name: string, load: PluginLoad, keep: PluginSetup["keep"]): (() => Log) | undefined {
  const section = load.configuration.settings.get(`log.${name}`);
  const writers = section && readEntries(logWriterKeys, section.value, section.at, load.problems);
  return writers?.length
    ? keep(`log ${JSON.stringify(section?.value)}`, () => createLog(writers, undefined, false))
    : undefined;
}

/** Pino also takes an error in place of the fields, or the message alone. */
function withRequestId(fields: object): object {
  const requestId = currentRequestId();
  if (requestId === undefined || typeof fields !== "object") return fields;
  return { request_id: requestId, ...(fields instanceof Error ? { err: fields } : fields) };
}

/** What is logged before the configuration is in use, as by `check`, goes nowhere. */
function logOf(runtime: PluginRuntime, own: (() => Log) | undefined): Log {
  const at =
    (level: keyof Log): Log[keyof Log] =>
    (fields, message) =>
      runtime.host && (own?.() ?? runtime.host.log)[level](withRequestId(fields), message);
  return { debug: at("debug"), info: at("info"), warn: at("warn"), error: at("error") };
}
