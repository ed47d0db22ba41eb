import { z } from "zod";
import { Code, messageOf, NO_BYTES } from "../../../../codecs/core/index.ts";
import { mediaTypeOf } from "../../../../codecs/protocols/index.ts";
import type { Answer, Plugin, PluginCall } from "../../../api/plugin.ts";
import { define } from "./define.ts";
import { FORM_TYPE, Form, URL_ENCODED } from "./edit/form.ts";
import { isFraming, parseHeaderName, renameHeader } from "./edit/headers.ts";
import { keysOf, type Pair, pairsOf, parseValue, type TypedValue } from "./edit/items.ts";
import { isJsonType, JsonText, looksLikeJson } from "./edit/json.ts";
import { type JsonPath, parsePath, parsePlace } from "./edit/json-path.ts";
import { multipart } from "./edit/multipart.ts";
import { hasHttpBackend, spellingFor } from "./edit/spelling.ts";
import { textOr } from "./props.ts";
import { keysInTransInfo, TRANS_INFO } from "./trans-info.ts";

const DROP_ALL = "-1";
const PROTOBUF_TYPE: RegExp = /^application\/(?:pb|(?:x-)?proto(?:buf)?)$/;
const MULTIPART_TYPE = "multipart/form-data";
/** Without these headers the body, or the handshake of a WebSocket, could not be read. */
const ALWAYS_RESERVED: RegExp =
  /^(?:host|content-(?:type|encoding|length)|transfer-encoding|connection|upgrade|sec-websocket-.*)$/;
/** The gateway adds these headers, whether or not the caller has sent them. */
const FORWARDED: readonly string[] = ["x-forwarded-for", "x-forwarded-host", "x-forwarded-proto"];

/** The rules for one part of a request, in the order in which they are applied. */
interface RequestRules<Key, Added> {
  /** The keys to keep, or undefined if all are kept. */
  readonly reserve: readonly Key[] | undefined;
  readonly remove: readonly Key[];
  readonly rename: readonly Pair<Key, Key>[];
  readonly add: readonly Pair<Key, Added>[];
}

interface NamedKey {
  readonly name: string;
}

/** A body's key is a name in a form, and a path in JSON. */
interface BodyKey extends NamedKey {
  readonly path: JsonPath;
}

const named = (name: string): NamedKey => ({ name });
const header = (name: string): NamedKey => named(parseHeaderName(name));
const anywhere = (name: string): BodyKey => ({ name, path: parsePath(name) });
const place = (name: string): BodyKey => ({ name, path: parsePlace(name) });

export const requestTransformer: Plugin = define({
  name: "request_transformer",
  props: z.object({
    rewrite_host: textOr(""),
    reserve_headers: keysOf(named),
    remove_headers: keysOf(named),
    rename_headers: pairsOf(header, header),
    add_headers: pairsOf(header, String),
    reserve_query_str: keysOf(named),
    remove_query_str: keysOf(named),
    rename_query_str: pairsOf(named, named),
    add_query_str: pairsOf(named, (text) => ({ text })),
    reserve_body: keysOf(place),
    remove_body: keysOf(anywhere),
    rename_body: pairsOf(place, place),
    add_body: pairsOf(place, parseValue),
  }),
  create(props) {
    const headers = rulesOf(props.reserve_headers, props.remove_headers, props.rename_headers, props.add_headers);
    const query = rulesOf(props.reserve_query_str, props.remove_query_str, props.rename_query_str, props.add_query_str);
    const body = rulesOf(props.reserve_body, props.remove_body, props.rename_body, props.add_body);
    return {
      needsRequestBody: body !== undefined && ((call) => mayEditBody(call, body)),
      before(call): Answer | undefined {
        try {
          if (props.rewrite_host !== "") call.host = props.rewrite_host;
          // First, while the Content-Type is still the caller's.
          if (body !== undefined && mayEditBody(call, body)) editBody(call, body);
          if (body !== undefined && filters(body)) filterQueryFields(call, body);
          if (query !== undefined) call.query = edited(new Form(call.query, URL_ENCODED, !hasHttpBackend(call)), query);
          if (headers !== undefined) editHeaders(call, headers);
          return undefined;
        } catch (thrown) {
          const message = `request_transformer cannot edit the request: ${messageOf(thrown)}`;
          return { status: 400, error: { code: Code.BadRequest, message } };
        }
      },
    };
  },
});

/** Gathers one part's rules, or gives undefined if it has none. */
function rulesOf<Key extends NamedKey, Added>(
  reserve: Key[],
  remove: Key[],
  rename: Pair<Key, Key>[],
  add: Pair<Key, Added>[],
): RequestRules<Key, Added> | undefined {
  if (reserve.length > 0) return { reserve: reserve[0]?.name === DROP_ALL ? [] : reserve, remove: [], rename, add };
  return remove.length + rename.length + add.length === 0 ? undefined : { reserve: undefined, remove, rename, add };
}

function editHeaders(call: PluginCall, { reserve, remove, rename, add }: RequestRules<NamedKey, string>): void {
  const { headers } = call;
  if (reserve !== undefined) {
    const kept = reserve.map(({ name }) => name.toLowerCase());
    const packed = kept.includes(TRANS_INFO) ? [] : keysInTransInfo(headers);
    for (const name of [...headers.names(), ...FORWARDED, ...packed])
      if (!kept.includes(name) && !ALWAYS_RESERVED.test(name)) headers.delete(name);
  }
  for (const { name } of remove) {
    if (name.toLowerCase() === TRANS_INFO) for (const key of keysInTransInfo(headers)) headers.delete(key);
    if (!isFraming(name)) headers.delete(name);
  }
  for (const [from, to] of rename) renameHeader(headers, from.name, to.name);
  for (const [{ name }, value] of add) {
    if (name.toLowerCase() === "host") call.host = value.trim();
    else if (!isFraming(name)) headers.set(name, value.trim());
  }
}

/** Whether the rules keep something from the backend. */
function filters({ reserve, remove }: RequestRules<BodyKey, TypedValue>): boolean {
  return reserve !== undefined || remove.length > 0;
}

/** A GET's query, and the parameters of a REST rule, fill the same message as a body does. */
function filterQueryFields(call: PluginCall, { reserve, remove }: RequestRules<BodyKey, TypedValue>): void {
  const isMessage = !hasHttpBackend(call) || (call.method !== undefined && call.upstream.relaysTo !== "web");
  if (call.query === "" || !call.capabilities?.plainHttp || !isMessage) return;
  const fillsMessage =
    call.verb === "GET" || (call.capabilities.multipartTakesQuery && call.bodyType === MULTIPART_TYPE);
  const rules = { reserve: fillsMessage ? reserve : undefined, remove, rename: [], add: [] };
  call.query = edited(new Form(call.query, URL_ENCODED, true), rules);
}

/** To an RPC backend every kind of body is the same message. A plain GET has none: its query is the message. */
function mayEditBody(call: PluginCall, rules: RequestRules<BodyKey, TypedValue>): boolean {
  const { capabilities, verb, headers } = call;
  if (!capabilities?.plainHttp) return true;
  if (!hasHttpBackend(call)) return verb !== "GET" || headers.get("upgrade") !== undefined;
  // The caller chooses the label, and many backends read JSON under any.
  if (filters(rules)) return true;
  const type = mediaTypeOf(headers.get("content-type") ?? "");
  return isJsonType(type) || type === FORM_TYPE || type === MULTIPART_TYPE;
}

function editBody(call: PluginCall, rules: RequestRules<BodyKey, TypedValue>): void {
  const { body, bodyType: type } = call;
  const isMessage = !hasHttpBackend(call);
  if (body !== undefined && (isJsonType(type) || (type === "" && isMessage))) call.body = editedJson(body, rules, call);
  else if (body !== undefined && !isMessage && filters(rules) && looksLikeJson(body)) {
    call.body = editedJson(body, rules, call);
    // A string in the JSON could otherwise pass for the fields of a form.
    if (type === FORM_TYPE || type === MULTIPART_TYPE) call.headers.set("content-type", "application/json");
  } else if (body !== undefined && (type === FORM_TYPE || type === MULTIPART_TYPE)) {
    const syntax = type === FORM_TYPE ? URL_ENCODED : multipart(call.headers.get("content-type") ?? "");
    // tRPC-Gateway reserves nothing in a multipart form, and uploads through it count on that.
    const own = type === MULTIPART_TYPE && !isMessage ? { ...rules, reserve: undefined } : rules;
    call.body = Buffer.from(edited(new Form(body.toString("latin1"), syntax, isMessage), own), "latin1");
  } else if ((isMessage || PROTOBUF_TYPE.test(type)) && body?.length !== 0 && filters(rules))
    throw new Error(
      body === undefined ? "nothing can be removed from a stream" : `${type} cannot be read without a schema`,
    );
}

function editedJson(
  body: Buffer,
  { reserve, remove, rename, add }: RequestRules<BodyKey, TypedValue>,
  call: PluginCall,
): Buffer {
  const json = new JsonText(reserve?.length === 0 ? NO_BYTES : body, spellingFor(call));
  if (reserve !== undefined) json.keepOnly(reserve.map(({ path }) => path));
  for (const { path } of remove) json.remove(path);
  for (const [from, to] of rename) json.rename(from.path, to.path);
  for (const [{ path }, value] of add) json.set(path, value.json);
  return json.bytes;
}

function edited(
  form: Form,
  { reserve, remove, rename, add }: RequestRules<NamedKey, Pick<TypedValue, "text">>,
): string {
  if (reserve !== undefined) form.keepOnly(reserve.map(({ name }) => name));
  for (const { name } of remove) form.remove(name);
  for (const [from, to] of rename) form.rename(from.name, to.name);
  for (const [{ name }, value] of add) form.set(name, value.text);
  return form.text;
}
