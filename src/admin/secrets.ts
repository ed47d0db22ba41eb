import { isMap } from "../config/document.ts";

const HIDDEN = "***";
const SECRET_KEY: RegExp =
  /pass(word|wd|phrase)?$|pwd|secret|token|credential|authorization|cookie|(api|private|access|sign)\w?key|^keys?$/i;
/** Their keys are the user's own, so no list of ours can tell which of them hold secrets. */
const FREE_FORM_KEY: RegExp = /^(props|headers|metadata|callee_metadata|val|x-.*|[._].*)$/;
/** What may be shown of the settings under `plugins` in trpc_go.yaml, which are free-form too. */
const PLAIN_SETTING: RegExp =
  /^(address|address_list|endpoints|name|namespace|protocol|prefix|ttl|weight|\w*timeout)$/i;
const ONLY_VARIABLE: RegExp = /^\$\{(?:\w+|file:[\w./-]+)\}$/;

function isSecretKey(key: string): boolean {
  return SECRET_KEY.test(key);
}

/** A copy of a part of the configuration that keeps its shape, and hides each value that could be a secret. */
export function withoutSecrets(value: unknown, path: readonly string[] = []): unknown {
  if (Array.isArray(value)) return value.map((item) => withoutSecrets(item, path));
  if (isMap(value))
    return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, withoutSecrets(item, [...path, key])]));
  if (value === null || value === undefined || ONLY_VARIABLE.test(String(value))) return value;
  if (isHidden(path)) return HIDDEN;
  return typeof value === "string" ? withoutCredentials(value) : value;
}

function isHidden(path: readonly string[]): boolean {
  if (path.some((key) => isSecretKey(key) || FREE_FORM_KEY.test(key))) return true;
  const [section, type, ...rest] = path;
  return section === "plugins" && type !== "log" && rest.length > 0 && !PLAIN_SETTING.test(rest.at(-1) ?? "");
}

/** A URL can hold them before its host, and in its query. */
function withoutCredentials(text: string): string {
  if (!text.includes("://")) return text;
  return text.replace(/:\/\/.*@/, `://${HIDDEN}@`).replace(/([?&][^?&=]*=)[^&]*/g, `$1${HIDDEN}`);
}
