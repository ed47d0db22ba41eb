import { z } from "zod";
import { messageOf } from "../../../codecs/core/index.ts";
import type { Hooks, Plugin } from "../../api/plugin.ts";
import type { Locator } from "../../config/document.ts";
import { readValue } from "../../config/sections.ts";
import { type Place, ProblemFound } from "../../files/problems.ts";
import { type PluginLoad, type ScopedEntry, setupOf } from "./setup.ts";

/** One plugin of a chain. */
export interface Step {
  readonly name: string;
  readonly hooks: Hooks;
  readonly timeoutMs: number;
  /** The flags of `Plugin`, as the step's plugin declares them. */
  readonly guards?: boolean | undefined;
  readonly limitsRate?: boolean | undefined;
  readonly identifies?: boolean | undefined;
  readonly needsIdentity?: boolean | undefined;
  /** A built-in plugin names the request itself in what it logs after a wait, which spares following its promises. */
  readonly isBuiltIn?: boolean;
  /** Where the step's entry stands: in words, and in its file. */
  readonly scope: string;
  readonly place?: Place;
}

export const DEFAULT_HOOK_TIMEOUT_MS = 10_000;

const builtIns: WeakSet<Plugin> = new WeakSet();

export function asBuiltIn(plugin: Plugin): Plugin {
  builtIns.add(plugin);
  return plugin;
}

/** Checks an entry's props, and lets its plugin make the hooks. Undefined if either fails. */
export async function stepOf(plugin: Plugin, entry: ScopedEntry, load: PluginLoad): Promise<Step | undefined> {
  const { name, guards, limitsRate, identifies, needsIdentity } = plugin;
  const at = entry.at.in("props");
  try {
    const props = await propsOf(plugin, entry.props ?? {}, at, load);
    if (props === undefined) return undefined;
    const hooks = await plugin.create(props, setupOf(name, entry, load));
    if (typeof hooks !== "object" || hooks === null) throw new Error("create must return an object of hooks");
    if (guards && load.isStrict && hooks.before === undefined && hooks.after === undefined)
      throw new Error("with these props the guard checks nothing, which a public listener does not allow");
    const timeoutMs = entry.timeout ?? hooks.timeoutMs ?? DEFAULT_HOOK_TIMEOUT_MS;
    const isBuiltIn = builtIns.has(plugin);
    return {
      name,
      hooks,
      timeoutMs,
      guards,
      limitsRate,
      identifies,
      needsIdentity,
      isBuiltIn,
      scope: entry.scope,
      place: entry.at,
    };
  } catch (thrown) {
    if (thrown instanceof ProblemFound) load.problems.error(thrown.place, thrown.message);
    else load.problems.error(entry.at, `${name}: ${messageOf(thrown)}`);
    return undefined;
  }
}

async function propsOf(
  { name, props: schema, guards }: Plugin,
  given: unknown,
  at: Locator,
  { problems, isStrict }: PluginLoad,
): Promise<unknown> {
  if (schema === undefined) return given;
  // A Zod schema tells us more: which keys are unknown, and what was probably meant.
  if (schema instanceof z.ZodObject) {
    // `cors` is no guard, but with `allow_origins` misspelt it allows every origin.
    const refusesUnknown = isStrict && (guards === true || name === "cors");
    return readValue(schema, given, at, problems, refusesUnknown);
  }
  const result = await schema["~standard"].validate(given);
  if (result.issues === undefined) return result.value;
  for (const { message, path = [] } of result.issues) {
    const keys = path
      .map((step) => (typeof step === "object" ? step.key : step))
      .filter((key) => typeof key !== "symbol");
    problems.error(at.in(...keys), `${[name, ...keys].join(": ")}: ${message}`);
  }
  return undefined;
}
