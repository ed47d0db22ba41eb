import { FILE_PREFIX, VARIABLE, variableValue } from "../config/environment.ts";
import { type Mask, maskOf, type Secret } from "../files/secrets.ts";

const PRIVATE_USE = 0xe000;

/**
 * `{ service: ${NAME} }` is YAML only once its variable is expanded. This makes each variable read as a
 * plain word, and leaves every offset as it was.
 */
export function shield(text: string): string {
  return text.replace(VARIABLE, (variable) =>
    variable.replace(/[ -#%-~]/g, (character) => String.fromCharCode(PRIVATE_USE + character.charCodeAt(0))),
  );
}

export function unshield(text: string): string {
  return text.replace(/\$\ue07b[^\ue07d]*\ue07d/g, (variable) =>
    variable.replace(/[\ue020-\ue07e]/g, (character) => String.fromCharCode(character.charCodeAt(0) - PRIVATE_USE)),
  );
}

/** Puts `${NAME}` or `${file:PATH}` back wherever a variable of these texts has left its value. */
export function maskOfVariables(texts: readonly string[], fromFiles: readonly Secret[]): Mask {
  const names = new Set(texts.flatMap((text) => Array.from(text.matchAll(VARIABLE), ([, name = ""]) => name)));
  return maskOf([
    ...[...names].map((name): Secret => [variableValue(name) ?? "", `\${${name}}`]),
    // Two files may hold one value, which then has the name of just one of them.
    ...([...names].some((name) => name.startsWith(FILE_PREFIX)) ? fromFiles : []),
  ]);
}

/** Masks every text in plain data. */
export function masked<Value>(value: Value, mask: Mask): Value {
  if (value === undefined) return value;
  return JSON.parse(JSON.stringify(value), (_, each: unknown) => (typeof each === "string" ? mask(each) : each));
}
