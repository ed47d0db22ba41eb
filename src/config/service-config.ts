import { resolve } from "node:path";
import type { Problems } from "../files/problems.ts";
import { type Document, isMap, type Located, Locator } from "./document.ts";
import { type HttpRuleEntry, httpRuleKeys } from "./keys/rest.ts";
import type { ClientEntry } from "./keys.ts";
import { readEntries } from "./sections.ts";

/** Reads the REST rules of Google's service configurations, which `http_rules` can name in place of rules. */

/** Protobuf's JSON names, which such a file may use as well. */
const JSON_NAMES: Readonly<Record<string, string>> = {
  additionalBindings: "additional_bindings",
  responseBody: "response_body",
};

/** The rules of each file that a client names, by the file's absolute path. */
export type ServiceConfigs = ReadonlyMap<string, ServiceConfig>;

interface ServiceConfig {
  /** Locators do not keep this alive. */
  readonly document: Document;
  readonly rules: readonly Located<HttpRuleEntry>[];
}

export async function readServiceConfigs(
  clients: readonly Located<ClientEntry>[],
  problems: Problems,
): Promise<ServiceConfigs> {
  const configs = new Map<string, ServiceConfig>();
  for (const file of new Set(clients.flatMap(serviceConfigFilesOf))) {
    const { documentOfText } = await import("./yaml.ts");
    problems.pathsRead.add(file);
    const document = problems.attempt(() => documentOfText(problems.inputs.text(file).content, file, problems));
    if (document !== undefined) configs.set(file, { document, rules: rulesIn(document, problems) });
  }
  return configs;
}

function serviceConfigFilesOf({ http_rules = [], at }: Located<ClientEntry>): string[] {
  return http_rules.flatMap(({ file }) => (file === undefined ? [] : resolve(at.folder, file)));
}

function rulesIn(document: Document, problems: Problems): Located<HttpRuleEntry>[] {
  const at = new Locator(document);
  const { http } = isMap(document.value) ? document.value : {};
  const rules = isMap(http) ? http.rules : undefined;
  if (rules === undefined) problems.error(at, "the file has no REST rules; they belong under http.rules");
  return readEntries(httpRuleKeys, withProtoNames(rules), at.in("http", "rules"), problems);
}

function withProtoNames(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(withProtoNames);
  if (!isMap(value)) return value;
  const entries = Object.entries(value).map(([key, item]): [string, unknown] => {
    const name = Object.hasOwn(JSON_NAMES, key) ? (JSON_NAMES[key] ?? key) : key;
    return [name, withProtoNames(name === "additional_bindings" ? [item].flat() : item)];
  });
  return Object.fromEntries(entries);
}
