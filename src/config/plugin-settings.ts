import type { Problems } from "../files/problems.ts";
import type { Configuration } from "./configuration.ts";
import { Locator } from "./document.ts";

/** `plugins: {jwt: {…}}` looks as if it turned a plugin on, but is read as trpc_go.yaml's map of settings. */
export function reportPluginsAsKeys(
  { settings }: Configuration,
  plugins: ReadonlyMap<string, unknown>,
  report: Problems["warn"],
): void {
  for (const { at } of settings.values()) {
    const [, name = ""] = at.path;
    if (plugins.has(String(name)))
      report(
        new Locator(at, ["plugins", name]),
        `this does not turn ${name} on; write {name: ${name}, props: …} in a plugins list, or under plugins.global`,
      );
  }
}
