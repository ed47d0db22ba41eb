import { z } from "zod";
import { type BridgeError, type Fields, messageOf, unreadableReply } from "../../../../codecs/core/index.ts";
import type { Plugin, PluginCall, PluginReply } from "../../../api/plugin.ts";
import { entriesOf, listOf } from "../../../config/fields.ts";
import { define } from "./define.ts";
import { isFraming, parseHeaderName, renameHeader } from "./edit/headers.ts";
import { keysOf, pairsOf, parseValue, type TypedValue } from "./edit/items.ts";
import { isJsonType, JsonText } from "./edit/json.ts";
import { type JsonPath, parsePath, parsePlace } from "./edit/json-path.ts";
import { isMedia, isPageWithout, mayBeJson, setJson, takesJson } from "./edit/reply.ts";
import { spellingFor } from "./edit/spelling.ts";
import { failureOf } from "./failure.ts";
import { type PropSchema, texts, wholeNumber } from "./props.ts";

interface ResponseRule<Key> {
  readonly keys: readonly Key[];
  readonly status_codes: readonly number[];
  readonly trpc_codes: readonly number[];
}

/** Gives the keys of those rules that apply to one reply. */
type Choose = <Key>(rules?: readonly ResponseRule<Key>[]) => Key[];

function rules<Key>(keys: PropSchema<Key[]>): z.ZodOptional<PropSchema<ResponseRule<Key>[]>> {
  const codes = listOf(wholeNumber).default([]);
  return entriesOf(z.object({ keys, status_codes: codes, trpc_codes: codes })).optional();
}

/** A lone word after a second colon is more likely a mistaken type than the end of a value. */
function parseTypedValue(written: string): TypedValue {
  const [, type] = /^[^:]*:(?!(?:string|number|bool)$)([a-z]+\d*)$/i.exec(written) ?? [];
  if (type === undefined) return parseValue(written);
  throw new Error(`the type "${type}" is not string, number or bool; if it is part of the value, add ":string"`);
}

const headerValues: PropSchema<ResponseRule<readonly [string, TypedValue]>[] | undefined> = rules(
  pairsOf(parseHeaderName, parseTypedValue),
);
const jsonValues = rules(pairsOf(parsePlace, parseTypedValue));

const props = z.object({
  remove_headers: rules(keysOf(String)),
  rename_headers: rules(pairsOf(parseHeaderName, parseHeaderName)),
  replace_headers: headerValues,
  add_headers: headerValues,
  append_headers: headerValues,
  remove_json: rules(keysOf(parsePath)),
  rename_json: rules(pairsOf(parsePlace, parsePlace)),
  replace_json: jsonValues,
  add_json: jsonValues,
  append_json: jsonValues,
  replace_body: rules(texts),
  allow_json: rules(keysOf(parsePlace)),
});

type ResponseEdits = z.output<typeof props>;

export const responseTransformer: Plugin = define({
  name: "response_transformer",
  props,
  create(given, { log }) {
    const { remove_json, rename_json, replace_json, add_json, append_json, replace_body, allow_json } = given;
    const edits = [remove_json, rename_json, replace_json, add_json, append_json].flatMap(
      (each): readonly ResponseRule<unknown>[] => each ?? [],
    );
    const needsBody = (call: PluginCall, reply: PluginReply): boolean => {
      const choose = chooserFor(reply);
      if (choose(replace_body).length + choose(allow_json).length > 0) return true;
      if (hiddenPaths(given, choose).length > 0) return !isMedia(reply);
      return choose(edits).length > 0 && mayBeJson(call, reply);
    };
    const hides = [remove_json, replace_json, allow_json].some((rules) => rules?.length);
    return {
      needsReplyBody: Boolean(edits.length || replace_body?.length || allow_json?.length) && needsBody,
      filtersReplyBody: hides,
      before({ headers }): undefined {
        // A part of a body cannot be edited, so asking for one would show what is to be hidden.
        if (hides) headers.delete("range");
      },
      after(call, reply): void {
        const choose = chooserFor(reply);
        const warn = (thrown: unknown): void =>
          log.warn({ path: call.path }, `response_transformer cannot edit the reply: ${messageOf(thrown)}`);
        const [hidden, allowed] = [hiddenPaths(given, choose), choose(allow_json)];
        const replacement = choose(replace_body).at(-1);
        const mustEdit = allowed.length > 0 || (hidden.length > 0 && !isMedia(reply));
        // The body comes before the headers, since those may give it another type.
        if (!isHeld(reply)) {
          if (mustEdit && hasBody(call, reply)) throw cannotFilter("a stream, a part or an unknown encoding");
        } else {
          if (replacement !== undefined) reply.body = Buffer.from(replacement);
          else if (hidden.length > 0 && mustEdit) filterJson(call, reply, given, choose, warn);
          else if (choose(edits).length > 0 && takesJson(reply))
            attempt(() => editJson(call, reply, given, choose), warn);
          if (allowed.length > 0) keepOnly(allowed, call, reply, warn);
        }
        editHeaders(reply.headers, given, choose);
      },
    };
  },
});

type HeldReply = PluginReply & { body: Buffer };
type Warn = (thrown: unknown) => void;

function isHeld(reply: PluginReply): reply is HeldReply {
  return reply.body !== undefined;
}

/** The failure of an RPC caller has no body either. */
function hasBody({ verb }: PluginCall, { error, status }: PluginReply): boolean {
  return error === undefined && verb !== "HEAD" && status !== 204 && status !== 304;
}

/** The members whose values must not reach the caller. */
function hiddenPaths({ remove_json, replace_json }: ResponseEdits, choose: Choose): JsonPath[] {
  return [...choose(remove_json), ...choose(replace_json).map(([path]) => path)];
}

function cannotFilter(what: string): BridgeError {
  return unreadableReply(`response_transformer must filter it as JSON, and cannot filter ${what}`);
}

function attempt(edit: () => void, warn: Warn): void {
  try {
    edit();
  } catch (thrown) {
    warn(thrown);
  }
}

/** Reads the body as JSON whatever its label, and fails the call unless all that is hidden has gone. */
function filterJson(call: PluginCall, reply: HeldReply, given: ResponseEdits, choose: Choose, warn: Warn): void {
  let json: JsonText;
  try {
    json = new JsonText(withoutMark(reply.body), spellingFor(call));
    hide(json, given, choose, warn);
  } catch {
    if (isPageWithout(hiddenPaths(given, choose), reply.body, reply.bodyType)) return;
    // `allow_json` comes last, and lets nothing out of such a body.
    if (choose(given.allow_json).length > 0) return;
    throw cannotFilter(reply.bodyType ? `this body of the type ${reply.bodyType}` : "this body");
  }
  attempt(() => extend(json, given, choose), warn);
  setJson(reply, json);
}

/** Nothing is let out of a body that cannot be read. */
function keepOnly(allowed: readonly JsonPath[], call: PluginCall, reply: HeldReply, warn: Warn): void {
  try {
    const json = new JsonText(withoutMark(reply.body), spellingFor(call));
    json.keepOnly(allowed);
    setJson(reply, json);
  } catch (thrown) {
    // An RPC caller would take `{}` for the bytes of its own format.
    if (!call.capabilities?.plainHttp && !isJsonType(reply.bodyType)) throw cannotFilter("a message with no schema");
    warn(thrown);
    setJson(reply, { bytes: Buffer.from("{}") });
  }
}

function withoutMark(body: Buffer): Buffer {
  return body.toString("latin1", 0, 3) === "\xef\xbb\xbf" ? body.subarray(3) : body;
}

function chooserFor(reply: PluginReply): Choose {
  const { status } = reply;
  const code = failureOf(reply)?.code ?? 0;
  return (all = []) =>
    all.flatMap(({ keys, status_codes: statuses, trpc_codes: codes }) =>
      statuses.length + codes.length === 0 || statuses.includes(status) || codes.includes(code) ? keys : [],
    );
}

function editHeaders(headers: Fields, given: ResponseEdits, choose: Choose): void {
  const values = (all: ResponseEdits["add_headers"]): [string, string][] =>
    choose(all).flatMap(([name, { text }]): [string, string][] => (isFraming(name) ? [] : [[name, text.trim()]]));
  for (const name of choose(given.remove_headers)) if (!isFraming(name)) headers.delete(name);
  for (const [from, to] of choose(given.rename_headers)) renameHeader(headers, from, to);
  for (const [name, value] of values(given.replace_headers)) if (headers.get(name)) headers.set(name, value);
  for (const [name, value] of values(given.add_headers)) headers.set(name, value);
  for (const [name, value] of values(given.append_headers)) headers.append(name, value);
}

/** If one edit cannot be made, those before it stay. */
function editJson(call: PluginCall, reply: HeldReply, given: ResponseEdits, choose: Choose): void {
  const json = new JsonText(reply.body, spellingFor(call));
  try {
    rename(json, given, choose);
    extend(json, given, choose);
  } finally {
    setJson(reply, json);
  }
}

/** The edits up to the last that hides something. One that only renames must not keep a later one from being made. */
function hide(json: JsonText, given: ResponseEdits, choose: Choose, warn: Warn): void {
  for (const path of choose(given.remove_json)) json.remove(path);
  attempt(() => rename(json, given, choose), warn);
  for (const [path, value] of choose(given.replace_json)) if (json.get(path)) json.set(path, value.json);
}

function rename(json: JsonText, given: ResponseEdits, choose: Choose): void {
  for (const [from, to] of choose(given.rename_json)) json.rename(from, to);
}

function extend(json: JsonText, given: ResponseEdits, choose: Choose): void {
  for (const [path, value] of choose(given.add_json)) json.set(path, value.json);
  for (const [path, value] of choose(given.append_json)) {
    const old = json.get(path);
    json.set(
      path,
      old ? Buffer.concat([Buffer.from("["), old, Buffer.from(","), value.json, Buffer.from("]")]) : value.json,
    );
  }
}
