import { lazyImport } from "../../codecs/util/index.ts";
import { type Configuration, configurationOf } from "../config/configuration.ts";
import { isMap } from "../config/document.ts";
import { withTopLists } from "../config/top-lists.ts";
import type { Pace } from "../files/pace.ts";
import type { Problems } from "../files/problems.ts";

const yaml: () => Promise<typeof import("../config/yaml.ts")> = lazyImport(() => import("../config/yaml.ts"));

/**
 * The keys that are left out of a caller's text, since they name files or need what files hold. Errors in a file could
 * quote it to a caller who may not read it.
 */
const NOT_CHECKED: readonly string[] = [
  ...["proto", "tls_cert", "tls_key", "ca_cert"],
  ...["expose", "expose_as", "methods", "hidden_fields", "method_names", "http_rules", "validate", "rest"],
];

/** What a configuration says besides its router files. */
export type FrameworkSections = Omit<
  Configuration,
  "routes" | "clients" | "namedClients" | "plugins" | "serviceConfigs" | "documents" | "at"
>;

export function frameworkOf(configuration: Configuration): FrameworkSections {
  const { routes, clients, namedClients, plugins, serviceConfigs, documents, at, ...framework } = configuration;
  return framework;
}

/** The running configuration, with a caller's text in the place of its router files. */
export async function configurationOfText(
  text: string,
  running: FrameworkSections,
  problems: Problems,
  pace: Pace,
): Promise<Configuration> {
  const { documentOfText } = await yaml();
  // The text is parsed on this thread, or each call would start one of its own.
  const document = problems.attempt(() => documentOfText(text, "router.yaml", problems));
  problems.throwIfAny();
  if (document === undefined) throw new Error("a text that cannot be parsed is an error");
  const value = withTopLists(document.value);
  const checked = isMap(value)
    ? { router: withoutFiles(value.router), client: withoutFiles(value.client), plugins: value.plugins }
    : value;
  return { ...(await pace.run(configurationOf([{ ...document, value: checked }], problems))), ...running };
}

function withoutFiles(entries: unknown): unknown {
  if (!Array.isArray(entries)) return entries;
  return entries.map((entry) =>
    isMap(entry) ? Object.fromEntries(Object.entries(entry).filter(([key]) => !NOT_CHECKED.includes(key))) : entry,
  );
}
