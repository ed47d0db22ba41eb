import { builtInRegistry } from "../api/built-in-codecs.ts";
import type { Plugin } from "../api/plugin.ts";
import type { Registry } from "../api/registry.ts";
import { EDGE_PLUGINS } from "../plugins/builtin/edge/index.ts";
import { BUNDLED_PLUGINS } from "../plugins/builtin/trpc-gateway/index.ts";
import { asBuiltIn } from "../plugins/engine/step.ts";
import { BUILT_IN_SELECTORS } from "../upstream/discovery/selectors/built-in.ts";

export const BUILT_IN_PLUGINS: readonly Plugin[] = [...BUNDLED_PLUGINS, ...EDGE_PLUGINS];

/** A registry of all the codecs, selectors and plugins that ship with the gateway. */
export function standardRegistry(): Registry {
  const registry = builtInRegistry();
  registry.add({ selectors: BUILT_IN_SELECTORS, plugins: BUILT_IN_PLUGINS.map(asBuiltIn) });
  return registry;
}
