import type { PluginSetup } from "../../../api/plugin.ts";
import { type Document, isMap } from "../../../config/document.ts";
import { documentOfText } from "../../../config/yaml.ts";
import { formatPlace, Problems } from "../../../files/problems.ts";

export interface ConsumerKeys {
  readonly consumer: string;
  readonly keys: readonly string[];
  /** What problems call the consumer. */
  readonly label: string;
  /** Leads to the prop at which its problems are reported. */
  readonly path: readonly string[];
}

const PROP = "keys_file";
const FORMAT = 'write lines such as shop-app: "A-LONG-SECRET"';

/**
 * Reads a YAML or JSON map from consumers' names to their keys. Problems name lines and quote nothing: any word of the
 * file may be a secret, and whoever can write a route can name any file here.
 */
export function readKeysFile(file: string, setup: PluginSetup): ConsumerKeys[] {
  const { value, placeOf } = parse(file, setup);
  // A file that is being written is often empty for a moment, so having no keys must be said.
  if (!isMap(value)) return setup.fail(`${file} holds no map of keys; ${FORMAT}, or {} to let nobody in`, PROP);
  return Object.entries(value).map(([consumer, written]) => {
    const label = `the consumer at ${formatPlace({ file, line: placeOf([consumer]).line })}`;
    const keys = [written].flat().map((key: unknown) => {
      if (typeof key !== "string") return setup.fail(`${label} needs a key or a list of keys; ${FORMAT}`, PROP);
      if (/\$\{.*\}/.test(key)) setup.fail(`${label} names a variable, but a keys file is taken as it is`, PROP);
      return key;
    });
    return { consumer, keys, label, path: [PROP] };
  });
}

function parse(file: string, setup: PluginSetup): Document {
  const text = setup.readFile(file);
  const problems = new Problems();
  const document = problems.attempt(() => documentOfText(text, file, problems));
  const [problem] = [...problems.errors, ...problems.warnings];
  if (document !== undefined && problem === undefined) return document;
  const place = formatPlace({ file, line: problem?.line });
  // Only the advice at the end of the parser's message is sure to quote nothing.
  const fix = problem?.message.includes("; ") ? problem.message.split("; ").at(-1) : FORMAT;
  return setup.fail(`${place} is not one valid YAML map; ${fix}`, PROP);
}
