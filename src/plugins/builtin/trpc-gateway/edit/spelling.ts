import type { PluginCall } from "../../../../api/plugin.ts";

/** Gives the form by which two names are compared. */
export type Spelling = (name: string) => string;

export const AS_WRITTEN: Spelling = (name) => name;
/** To an RPC backend, `user_id`, `userId` and `USERID` can be one field, so a rule about one must meet them all. */
export const AS_FIELD: Spelling = (name) => name.replaceAll("_", "").toLowerCase();

export function hasHttpBackend({ upstream }: PluginCall): boolean {
  return upstream.relaysTo !== undefined;
}

/** With a schema, the caller's protocol chooses how a field is spelt, whatever the backend speaks. */
export function spellingFor(call: PluginCall): Spelling {
  return hasHttpBackend(call) && call.method === undefined ? AS_WRITTEN : AS_FIELD;
}
