import { createHash } from "node:crypto";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { dirname } from "node:path";
import { Worker } from "node:worker_threads";
import {
  constructFromEvents,
  EVENT_ID,
  FAILSAFE_SCHEMA,
  mergeTag,
  nullCoreTag,
  parseEvents,
  type Schema,
  YAMLException,
} from "js-yaml";
import { lazy } from "../../codecs/util/index.ts";
import type { Pace, Pausable } from "../files/pace.ts";
import { ProblemFound, Problems } from "../files/problems.ts";
import { GUESSED_ENCODING, type Text } from "../files/read.ts";
import { type Document, isMap } from "./document.ts";
import { type DeferredVariable, expandVariables, FILE_PREFIX, variableValue } from "./environment.ts";
import type { SecretFileReader } from "./secret-file.ts";
import { withTopLists } from "./top-lists.ts";
import { oddCharactersIn } from "./yaml-characters.ts";
import { readLeniently } from "./yaml-indentation.ts";
import { type PackedYaml, packValue, unpackValue, type YamlJob } from "./yaml-pack.ts";
import { placeIn, placeIndexOf } from "./yaml-places.ts";
import { filledIn, isPlainVariable, type VariableValue, withPlainMarks } from "./yaml-variables.ts";

/** No numbers or booleans: `007` must stay `007`, and each key decides what its text means. */
const TEXT_ONLY: Schema = FAILSAFE_SCHEMA.withTags(nullCoreTag, mergeTag);
/** The most values in one file, with each alias counted as what it stands for. */
const MAX_VALUES = 5_000_000;
const MAX_DEPTH = 100;
const NEARBY_LINES = 3;
const SCALAR_TAG: RegExp = /^(?:!!|!<tag:yaml\.org,2002:)(?:int|bool|float|timestamp)>?$/;
const ONLY_FIRST_DOCUMENT = 'only the first document is read; remove the "---" between them';
/** Parsing this much takes about ten milliseconds, and the parser cannot pause. */
const LARGE_TEXT_LENGTH: number = 32 * 1024;
const THREAD: URL = new URL("./yaml-thread.js", import.meta.url);

/** `file` is what problems call the text, and `folder` is where its relative paths start. Undefined if it has an error. */
export async function parseYaml(
  { content, guessedLines }: Text,
  { file, folder }: Pick<Document, "file" | "folder">,
  readSecret: SecretFileReader,
  problems: Problems,
  pace: Pace,
): Promise<Document | undefined> {
  const lines = guessedLines.size > 0 ? content.split("\n") : [];
  for (const line of guessedLines) {
    if (/\P{ASCII}/u.test(lines[line - 1]?.replace(/(^|\s)#.*/, "") ?? ""))
      problems.warn({ file, line }, GUESSED_ENCODING);
  }
  const { text, deferred } = expandVariables(content, file, problems);
  const document = await pacedDocumentOf(text, file, problems, pace);
  if (document === undefined) return undefined;
  for (const { message, ...place } of oddCharactersIn(content)) problems.warn({ file, ...place }, message);
  const value = withTopLists(await pace.run(withVariables(document.value, deferred, readSecret)));
  return { ...document, value, folder, text: content };
}

/** Puts in the values of the variables that were deferred. A file that only a comment names is never read. */
export function* withVariables(
  value: unknown,
  deferred: readonly DeferredVariable[],
  readSecret: SecretFileReader,
): Pausable<unknown> {
  if (deferred.length === 0) return value;
  const values = deferred.map((variable) =>
    lazy((): VariableValue => {
      const isLiteral = variable.name.startsWith(FILE_PREFIX);
      return { text: isLiteral ? readSecret(variable) : (variableValue(variable.name) ?? ""), isLiteral };
    }),
  );
  return yield* filledIn(value, {
    valueAt: (placeholder) => values[placeholder]?.(),
    parse: (text) => new Problems().attempt(() => read(text, "").value),
  });
}

/** As `documentOfText`, but while calls are served a large text is parsed on another thread, and only once. */
async function pacedDocumentOf(
  text: string,
  file: string,
  problems: Problems,
  pace: Pace,
): Promise<Document | undefined> {
  await pace.pauseIfDue();
  // A bundler may have left the thread's file out.
  if (!pace.isSliced || text.length < LARGE_TEXT_LENGTH || !existsSync(THREAD))
    return problems.attempt(() => documentOfText(text, file, problems));
  const question = `yaml ${createHash("sha256").update(text).digest("base64")} ${file}`;
  const packed = await problems.inputs.derived(question, () => packOnThread({ text, file }));
  if ("problem" in packed) {
    problems.error(packed.problem, packed.problem.message);
    return undefined;
  }
  if (packed.hasFurtherDocuments) problems.warn({ file }, ONLY_FIRST_DOCUMENT);
  const value = await pace.run(unpackValue(packed.value));
  return { value, file, folder: dirname(file), placeOf: placeIn.bind(undefined, packed.places, file) };
}

/** Takes the text as it is, with no variables replaced. */
export function documentOfText(written: string, file: string, problems: Problems): Document {
  const { text, value, hasFurtherDocuments } = read(written, file);
  if (hasFurtherDocuments) problems.warn({ file }, ONLY_FIRST_DOCUMENT);
  const places = lazy(() => placeIndexOf(text));
  return { value, file, folder: dirname(file), placeOf: (keys) => placeIn(places(), file, keys) };
}

/** Parses a text and packs the result. This runs on the parsing thread. */
export function packYaml({ text: written, file }: YamlJob): PackedYaml {
  try {
    const { text, value, hasFurtherDocuments } = read(written, file);
    return { value: packValue(value), places: placeIndexOf(text), hasFurtherDocuments };
  } catch (thrown) {
    if (!(thrown instanceof ProblemFound)) throw thrown;
    return { problem: { ...thrown.place, message: thrown.message } };
  }
}

async function packOnThread(job: YamlJob): Promise<PackedYaml> {
  // The process's own flags, such as a loader's, are not meant for that thread.
  const [packed] = await once(new Worker(THREAD, { execArgv: [], workerData: job }), "message");
  return packed;
}

function read(written: string, file: string): { text: string; value: unknown; hasFurtherDocuments: boolean } {
  const { text, values } = parse(written, file);
  const [value, ...further] = values.filter((each) => each !== null);
  return { text, value: withoutNulls(value, file), hasFurtherDocuments: further.length > 0 };
}

function valuesIn(text: string): unknown[] {
  // A type tag such as `!!int` changes nothing here, since every scalar is read as text.
  const events = parseEvents(text, { maxDepth: MAX_DEPTH }).map((event) =>
    event.type === EVENT_ID.SCALAR && SCALAR_TAG.test(text.slice(event.tagStart, event.tagEnd))
      ? { ...event, tagStart: -1, tagEnd: -1 }
      : event,
  );
  return constructFromEvents(events, {
    source: withPlainMarks(text, events),
    schema: TEXT_ONLY,
    maxTotalMergeKeys: MAX_VALUES,
    maxAliases: MAX_VALUES,
  });
}

function parse(text: string, file: string): { text: string; values: unknown[] } {
  try {
    return readLeniently(text, valuesIn);
  } catch (thrown) {
    if (!(thrown instanceof YAMLException)) throw thrown;
    const { mark, reason } = thrown;
    // The parser may notice only some lines later.
    const failedAt = (mark?.line ?? 0) + 1;
    const odd = oddCharactersIn(text).findLast(({ line }) => line <= failedAt && line >= failedAt - NEARBY_LINES);
    if (odd !== undefined) throw new ProblemFound({ file, line: odd.line, column: odd.column }, odd.message);
    const place = mark ? { file, line: mark.line + 1, column: mark.column + 1 } : { file };
    throw new ProblemFound(
      place,
      `this is not valid YAML: ${reason}; ${fixFor(reason, text.split("\n")[mark?.line ?? 0] ?? "")}`,
    );
  }
}

function fixFor(reason: string, line: string): string {
  if (/^\s*\t/.test(line)) return "indent with spaces, not tabs";
  if (/[：，\u00a0\u3000]/.test(line)) return "replace the full-width or non-breaking characters by ASCII ones";
  if (line.startsWith("```")) return "remove the Markdown fence";
  if (reason.includes("duplicate")) return "remove one of the two keys";
  if (/(:|-|,|\[)\s*[!*]/.test(line)) return 'put a value that starts with "!" or "*" in quotes';
  return "check the indentation, quotes and brackets here and just above";
}

function withoutNulls(root: unknown, file: string): unknown {
  let count = 0;
  // A Go plugin is turned on by its name alone, so those names stay. So does one of ours in a type's place, to be reported.
  const pluginMaps = isMap(root) && isMap(root.plugins) ? [root.plugins, ...Object.values(root.plugins)] : [];
  const copy = (value: unknown, depth: number): unknown => {
    if (++count > MAX_VALUES || depth > MAX_DEPTH)
      throw new ProblemFound({ file }, `the file's aliases expand beyond ${MAX_VALUES} values or ${MAX_DEPTH} levels`);
    if (Array.isArray(value)) return value.map((item) => copy(item, depth + 1));
    if (!isMap(value)) return value ?? undefined;
    return Object.fromEntries(
      Object.entries(value).flatMap(([key, item]) =>
        // A key with no value may be a variable that supplies both.
        item === null && !isPlainVariable(key) && !pluginMaps.includes(value) ? [] : [[key, copy(item, depth + 1)]],
      ),
    );
  };
  return copy(root, 0);
}
