import { isPair, type Scalar, visit } from "yaml";
import { type Mask, maskOf } from "../../files/secrets.ts";
import { ConsoleError } from "../error.ts";
import { unshield } from "../variables.ts";
import { parseShielded } from "./snippet.ts";

/** Where a plugin's settings can be: its props, and the keys that by custom hold anchors. */
const HOLDS_SETTINGS: RegExp = /^(props$|x-|[._])/;
const SECRET_KEY: RegExp = /secret|passw|token|key|credential|auth|user|consumer|salt|pin$/i;
/** A text is hidden unless it is under one of these, since a user's plugin may call its secret anything. */
const HARMLESS_KEY: RegExp = /origins?$|methods?$|^(allow|expose)_headers$|^(allow|deny|by|per|in|algorithms?)$|_path$/;
const HARMLESS_VALUE: RegExp = /^(true|false|-?\d{1,6}(\.\d+)?(ms|[smhKMG])?)$/;
const VARIABLE_ALONE: RegExp = /^\$\{(?:\w+|file:[\w./-]+)\}$/;
const STAND_IN: RegExp = /^<hidden-(\d+)>$/;

/** A route's text with `<hidden-1>` and so on for whatever could be a plugin's credential. */
export class Concealed {
  readonly text: string;
  /** The concealed credentials, each as it is written, with its quotes. */
  private readonly written: string[] = [];
  private readonly values: [string, string][] = [];

  constructor(route: string) {
    this.text = replaceScalars(route, (value, keys, written) => {
      if (!mayBeCredential(value, keys)) return written;
      const standIn = `<hidden-${this.written.push(written)}>`;
      this.values.push([value, standIn]);
      return standIn;
    });
  }

  /** Masks the credentials in messages that may quote one. */
  get mask(): Mask {
    return maskOf(this.values);
  }

  /** Puts the credentials back into an edited text. */
  restore(edited: string): string {
    return replaceScalars(edited, (value, keys, written) => {
      const [, number] = STAND_IN.exec(value) ?? [];
      if (number === undefined) return written;
      const credential = this.written[Number(number) - 1];
      if (credential === undefined)
        throw new ConsoleError(
          422,
          `${value} stands for nothing in this route; write the value itself, or a \${VARIABLE}.`,
        );
      if (!mayBeCredential(value, keys))
        throw new ConsoleError(422, `${value} would be shown there; put it back, or remove it.`);
      return credential;
    });
  }
}

function mayBeCredential(value: string, keys: readonly string[]): boolean {
  const start = keys.findIndex((key) => HOLDS_SETTINGS.test(key));
  if (start < 0 || value === "" || VARIABLE_ALONE.test(value)) return false;
  if (keys.slice(start).some((key) => SECRET_KEY.test(key))) return true;
  return !HARMLESS_VALUE.test(value) && !HARMLESS_KEY.test(keys.at(-1) ?? "");
}

function replaceScalars(text: string, replace: (value: string, keys: string[], written: string) => string): string {
  let result = "";
  let done = 0;
  visit(parseShielded(text), {
    Scalar(role, { value, range }: Scalar, path): void {
      if (role === "key" || !range) return;
      // A block scalar's range takes in its last line break.
      const written = text.slice(range[0], range[1]).trimEnd();
      const keys = path.filter(isPair).map(({ key }) => String(key));
      result += text.slice(done, range[0]) + replace(unshield(String(value ?? "")), keys, written);
      done = range[0] + written.length;
    },
  });
  return result + text.slice(done);
}
