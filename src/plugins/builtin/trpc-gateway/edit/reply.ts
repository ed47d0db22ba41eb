import type { PluginCall, PluginReply } from "../../../../api/plugin.ts";
import { isJsonType, type JsonText, looksLikeJson } from "./json.ts";
import type { JsonPath } from "./json-path.ts";
import { hasHttpBackend } from "./spelling.ts";

/** Whether a body is worth holding for a JSON edit. An RPC backend's is whole already, and JSON once it is held. */
export function mayBeJson(call: PluginCall, { bodyType, headers }: PluginReply): boolean {
  if (!hasHttpBackend(call) || isJsonType(bodyType) || headers.get("content-length") === "0") return true;
  return (
    /^application\/(?:pb|(?:x-)?proto(?:buf)?)$/.test(bodyType) || (!call.capabilities?.plainHttp && bodyType === "")
  );
}

/** Pictures, sound and fonts hold no JSON, and are not worth holding. */
export function isMedia({ bodyType }: PluginReply): boolean {
  return /^(?:image|audio|video|font)\//.test(bodyType);
}

/** Whether a body that is no JSON is a page or plain words, in which none of these members' names stands in quotes. */
export function isPageWithout(paths: readonly JsonPath[], body: Buffer, type: string): boolean {
  if (!/^(?:|text\/(?:plain|html|css)|(?:text|application)\/javascript)$/.test(type)) return false;
  if (looksLikeJson(body) || body.some((byte) => byte < 0x09 || (byte > 0x0d && byte < 0x1b))) return false;
  return paths.every((path) => !body.includes(`"${path.findLast(({ index }) => index === undefined)?.name}"`));
}

/** An empty body is an object to come. */
export function takesJson(reply: PluginReply): reply is PluginReply & { body: Buffer } {
  return reply.body !== undefined && (isJsonType(reply.bodyType) || reply.body.length === 0);
}

export function setJson(reply: PluginReply, { bytes }: Pick<JsonText, "bytes">): void {
  if (bytes === reply.body) return;
  if (!isJsonType(reply.bodyType)) reply.headers.set("content-type", "application/json");
  reply.body = bytes;
}
