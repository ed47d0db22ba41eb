import { resolve } from "node:path";
import { ProblemFound, type Problems } from "../files/problems.ts";
import { type DeferredVariable, FILE_PREFIX } from "./environment.ts";

const MAX_BYTES: number = 64 * 1024;

/** Gives the text that a `${file:PATH}` stands for. */
export type SecretFileReader = (variable: DeferredVariable) => string;

/** Reads through the load's `Inputs`, so that the file is watched and every worker gets the same bytes. */
export function secretFilesIn(folder: string, problems: Problems): SecretFileReader {
  const { inputs } = problems;
  const read = (file: string): string => {
    if (inputs.bytes(file).length > MAX_BYTES) throw new ProblemFound({ file }, `the file is over ${MAX_BYTES} bytes`);
    const { content, guessedLines } = inputs.text(file);
    // A guess at a secret's encoding would give another secret.
    if (guessedLines.size > 0)
      throw new ProblemFound({ file }, "the file is not text in UTF-8 or UTF-16; write a binary secret in base64");
    // Editors and `echo` end a file with a line break, and sometimes with blank lines.
    const lineEnd = content.indexOf("\n", content.trimEnd().length);
    return lineEnd < 0 ? content : content.slice(0, lineEnd);
  };
  return ({ name, fallback, place }) => {
    const file = resolve(folder, name.slice(FILE_PREFIX.length).trim());
    inputs.watched.add(file);
    try {
      const text = fallback === undefined || inputs.exists(file) ? read(file) : "";
      inputs.secrets.add(text, `\${${name}}`);
      if (text === "" && fallback === undefined)
        throw new ProblemFound({ file }, `the file is empty; fill it, or write \${${name}:-} if that is meant`);
      if (text !== text.trim())
        problems.warn(place, `\${${name}} starts or ends with white space, which counts as part of the secret`);
      return text || (fallback ?? "");
    } catch (thrown) {
      if (!(thrown instanceof ProblemFound)) throw thrown;
      problems.error(place, `cannot read \${${name}}: ${thrown.message}`);
      return "";
    }
  };
}

/** Refuses every secret file, since whoever can write routes to etcd must not be able to read the gateway's files. */
export function noSecretFiles(problems: Problems): SecretFileReader {
  return ({ name, place }) => {
    problems.error(
      place,
      `routes in etcd may not read \${${name}}; use a variable, or move this to the framework file`,
    );
    return "";
  };
}
