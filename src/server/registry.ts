import { builtInRegistry } from "../../codecs/built-in.ts";
import type { Registry } from "../../codecs/registry.ts";
import { BUNDLED_PLUGINS } from "../plugins/bundled/index.ts";
import { EDGE_PLUGINS } from "../plugins/edge/index.ts";
import { BUILT_IN_SELECTORS } from "../upstream/selectors/built-in.ts";

/** All that ships with the gateway. */
export function standardRegistry(): Registry {
  const registry = builtInRegistry();
  registry.add({ selectors: BUILT_IN_SELECTORS, plugins: [...BUNDLED_PLUGINS, ...EDGE_PLUGINS] });
  return registry;
}
