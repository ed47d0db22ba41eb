import { randomUUID } from "node:crypto";
import { isAbsolute } from "node:path";
import { CORE_SCHEMA, loadAll, mergeTag } from "js-yaml";
import type { Configuration } from "../config/configuration.ts";
import { readLeniently } from "../config/yaml-indentation.ts";
import { readText } from "../files/read.ts";
import { type AdminResponse, failure, success } from "./response.ts";
import { withoutSecrets } from "./secrets.ts";

const MAX_ALIASES = 1000;

/** trpc_go.yaml as it is now on disk, with its variables unexpanded and its secrets hidden. */
export function configView({ global, server }: Configuration): AdminResponse {
  const file = (global ?? server)?.at.file ?? "";
  // With no file, the place is a flag's name.
  if (!isAbsolute(file)) return success({ content: {} });
  try {
    return success({ content: withoutSecrets(parseUnexpanded(readText(file).content)) });
  } catch {
    // A parser's message quotes the text around the fault.
    return failure("the file cannot be read now; trpc-bridge check says why");
  }
}

/** `{port: ${PORT}}` is YAML only once it is expanded, so each variable is parsed as a plain word. */
function parseUnexpanded(text: string): unknown {
  const mark = `v${randomUUID().replaceAll("-", "")}`;
  const variables: string[] = [];
  const masked = text.replace(/\$\{[^}\n]*\}/g, (variable) => `${mark}${variables.push(variable) - 1}v`);
  const options = { schema: CORE_SCHEMA.withTags(mergeTag), maxAliases: MAX_ALIASES };
  const [value = {}] = readLeniently(masked, (each) => loadAll(each, options)).values;
  const restored = JSON.stringify(value).replace(new RegExp(`${mark}(\\d+)v`, "g"), (_, index: string) =>
    JSON.stringify(variables[Number(index)]).slice(1, -1),
  );
  return JSON.parse(restored);
}
