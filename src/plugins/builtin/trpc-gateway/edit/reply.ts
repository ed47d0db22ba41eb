import type { PluginCall, PluginReply } from "../../../../api/plugin.ts";
import { isJsonType, type JsonText } from "./json.ts";
import { hasHttpBackend } from "./spelling.ts";

/** Whether a body is worth holding for a JSON edit. An RPC backend's is whole already, and JSON once it is held. */
export function mayBeJson(call: PluginCall, { bodyType, headers }: PluginReply): boolean {
  if (!hasHttpBackend(call) || isJsonType(bodyType) || headers.get("content-length") === "0") return true;
  return (
    /^application\/(?:pb|(?:x-)?proto(?:buf)?)$/.test(bodyType) || (!call.capabilities?.plainHttp && bodyType === "")
  );
}

/** An empty body is an object to come. */
export function takesJson(reply: PluginReply): reply is PluginReply & { body: Buffer } {
  return reply.body !== undefined && (isJsonType(reply.bodyType) || reply.body.length === 0);
}

export function setJson(reply: PluginReply, { bytes }: JsonText): void {
  if (bytes === reply.body) return;
  if (!isJsonType(reply.bodyType)) reply.headers.set("content-type", "application/json");
  reply.body = bytes;
}
