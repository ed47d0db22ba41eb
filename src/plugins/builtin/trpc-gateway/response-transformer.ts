import { z } from "zod";
import { type Fields, messageOf } from "../../../../codecs/core/index.ts";
import type { Plugin, PluginCall, PluginReply } from "../../../api/plugin.ts";
import { listOf } from "../../../config/fields.ts";
import { define } from "./define.ts";
import { isFraming, parseHeaderName, renameHeader } from "./edit/headers.ts";
import { keysOf, pairsOf, parseValue, type Value } from "./edit/items.ts";
import { JsonText } from "./edit/json.ts";
import { parsePath, parsePlace } from "./edit/json-path.ts";
import { mayBeJson, setJson, takesJson } from "./edit/reply.ts";
import { spellingFor } from "./edit/spelling.ts";
import { failureOf } from "./failure.ts";
import { type Field, texts, wholeNumber } from "./props.ts";

interface Rule<Key> {
  readonly keys: readonly Key[];
  readonly status_codes: readonly number[];
  readonly trpc_codes: readonly number[];
}

/** Gives the keys of those rules that apply to one reply. */
type Choose = <Key>(rules?: readonly Rule<Key>[]) => Key[];

function rules<Key>(keys: Field<Key[]>): z.ZodOptional<Field<Rule<Key>[]>> {
  const codes = listOf(wholeNumber).default([]);
  return z.array(z.object({ keys, status_codes: codes, trpc_codes: codes })).optional();
}

/** A lone word after a second colon is more likely a mistaken type than the end of a value. */
function parseTypedValue(written: string): Value {
  const [, type] = /^[^:]*:(?!(?:string|number|bool)$)([a-z]+\d*)$/i.exec(written) ?? [];
  if (type === undefined) return parseValue(written);
  throw new Error(`the type "${type}" is not string, number or bool; if it is part of the value, add ":string"`);
}

const headerValues: Field<Rule<readonly [string, Value]>[] | undefined> = rules(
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

type Props = z.output<typeof props>;

export const responseTransformer: Plugin = define({
  name: "response_transformer",
  props,
  create(given, { log }) {
    const { remove_json, rename_json, replace_json, add_json, append_json, replace_body, allow_json } = given;
    const edits = [remove_json, rename_json, replace_json, add_json, append_json].flatMap(
      (each): readonly Rule<unknown>[] => each ?? [],
    );
    const attempt = ({ path }: PluginCall, edit: () => void): void => {
      try {
        edit();
      } catch (thrown) {
        log.warn({ path }, `response_transformer cannot edit the reply: ${messageOf(thrown)}`);
      }
    };
    const needsBody = (call: PluginCall, reply: PluginReply): boolean => {
      const choose = chooserFor(reply);
      if (choose(replace_body).length > 0) return true;
      return choose(edits).length + choose(allow_json).length > 0 && mayBeJson(call, reply);
    };
    const hides = [remove_json, replace_json, allow_json].some((rules) => rules?.length);
    return {
      needsReplyBody: Boolean(edits.length || replace_body?.length || allow_json?.length) && needsBody,
      before({ headers }): undefined {
        // A part of a body cannot be edited, so asking for one would show what is to be hidden.
        if (hides) headers.delete("range");
      },
      after(call, reply): void {
        const choose = chooserFor(reply);
        // Before the headers, since those may give the body another type.
        if (choose(edits).length > 0 && takesJson(reply)) attempt(call, () => editJson(call, reply, given, choose));
        const replacement = choose(replace_body).at(-1);
        if (replacement !== undefined && reply.body !== undefined) reply.body = Buffer.from(replacement);
        const allowed = choose(allow_json);
        if (allowed.length > 0 && takesJson(reply)) {
          const { body } = reply;
          // Nothing is let out of a body that cannot be read.
          if (body.length > 0) reply.body = Buffer.from("{}");
          attempt(call, () => {
            const json = new JsonText(body, spellingFor(call));
            json.keepOnly(allowed);
            reply.body = json.bytes;
          });
        }
        editHeaders(reply.headers, given, choose);
      },
    };
  },
});

function chooserFor(reply: PluginReply): Choose {
  const { status } = reply;
  const code = failureOf(reply)?.code ?? 0;
  return (all = []) =>
    all.flatMap(({ keys, status_codes: statuses, trpc_codes: codes }) =>
      statuses.length + codes.length === 0 || statuses.includes(status) || codes.includes(code) ? keys : [],
    );
}

function editHeaders(headers: Fields, given: Props, choose: Choose): void {
  const values = (all: Props["add_headers"]): [string, string][] =>
    choose(all).flatMap(([name, { text }]): [string, string][] => (isFraming(name) ? [] : [[name, text.trim()]]));
  for (const name of choose(given.remove_headers)) if (!isFraming(name)) headers.delete(name);
  for (const [from, to] of choose(given.rename_headers)) renameHeader(headers, from, to);
  for (const [name, value] of values(given.replace_headers)) if (headers.get(name)) headers.set(name, value);
  for (const [name, value] of values(given.add_headers)) headers.set(name, value);
  for (const [name, value] of values(given.append_headers)) headers.append(name, value);
}

/** If one edit cannot be made, those before it stay. */
function editJson(call: PluginCall, reply: PluginReply & { body: Buffer }, given: Props, choose: Choose): void {
  const json = new JsonText(reply.body, spellingFor(call));
  try {
    for (const path of choose(given.remove_json)) json.remove(path);
    for (const [from, to] of choose(given.rename_json)) json.rename(from, to);
    for (const [path, value] of choose(given.replace_json)) if (json.get(path)) json.set(path, value.json);
    for (const [path, value] of choose(given.add_json)) json.set(path, value.json);
    for (const [path, value] of choose(given.append_json)) {
      const old = json.get(path);
      json.set(
        path,
        old ? Buffer.concat([Buffer.from("["), old, Buffer.from(","), value.json, Buffer.from("]")]) : value.json,
      );
    }
  } finally {
    setJson(reply, json);
  }
}
