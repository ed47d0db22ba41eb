import { messageOf } from "../../codecs/core/index.ts";
import type { Lookup, Selector } from "../api/selector.ts";
import { didYouMean } from "../files/suggest.ts";
import type { PolicyDefaults } from "./policy.ts";
import { faultOfUrl } from "./target-urls.ts";

/** Where a backend's instances are found; or, if it has none, why. */
export type ParsedTarget = { readonly selector: Selector; readonly lookup: Lookup } | { readonly fault: string };

/** What the framework file says about one selector. */
export interface SelectorSection {
  readonly settings: unknown;
  readonly defaults?: PolicyDefaults;
}

/** All that a target's meaning depends on, besides its text. */
export interface TargetContext {
  readonly selectors: ReadonlyMap<string, Selector>;
  readonly sections: ReadonlyMap<string, SelectorSection>;
  readonly network: string | undefined;
  readonly defaultPort: number | undefined;
}

/** The targets of these schemes hold addresses, where those of other schemes name a service in a registry. */
const ADDRESS_SCHEMES: readonly string[] = ["ip", "dns", "unix", "passthrough"];

/**
 * Reads a `target`, or Java's `naming_url`, whose query holds options for selectors that we do not have.
 * `service` stands in for the one that the target names.
 */
export function parseTarget(text: string, context: TargetContext, namespace: string, service?: string): ParsedTarget {
  const { selectors, sections, network, defaultPort } = context;
  const [, written = "", rest = ""] = /^([\w+.-]+):\/\/([^?]*)/.exec(text.trim()) ?? [];
  if (rest === "") {
    const fix = "write HOST:PORT, or a selector and a name as in polaris://NAME";
    return { fault: `the target "${text}" names no address; ${fix}` };
  }
  const lowered = written.toLowerCase();
  const scheme = lowered === "passthrough" ? (network === "unix" ? "unix" : "ip") : lowered;
  const selector = selectors.get(scheme);
  if (selector === undefined) {
    const known = [...selectors.keys()];
    const fix = didYouMean(scheme, known) || `; use ${known.map((name) => `${name}://`).join(", ")}`;
    return { fault: faultOfUrl(text) ?? `the target scheme ${written}:// is not supported${fix}` };
  }
  const settings = sections.get(scheme)?.settings;
  const lookup: Lookup = ADDRESS_SCHEMES.includes(scheme)
    ? { service: rest, namespace: "", defaultPort, settings }
    : { service: service || rest, namespace, defaultPort, settings };
  try {
    selector.check?.(lookup);
    return { selector, lookup };
  } catch (thrown) {
    return { fault: messageOf(thrown) };
  }
}
