import { EVERY_HEADER, isHeaderName } from "../../../../codecs/protocols/index.ts";
import { percentDecode } from "../../../../codecs/util/index.ts";
import type { PluginCall, PluginSetup } from "../../../api/plugin.ts";
import { pairValue } from "../../../router/parameters.ts";

/**
 * Guards remove the credentials that they read, and note them in the call's state under these prefixes. So a later
 * guard of the chain, or of a sub-request, still finds what the caller sent.
 */
const TAKEN_HEADER = "credential.header.";
const TAKEN_ARGUMENT = "credential.query.";

/** A header that a guard reads, and may remove. */
export class CredentialHeader {
  readonly name: string;
  private readonly stateKey: string;

  constructor(name: string) {
    this.name = name.toLowerCase();
    this.stateKey = TAKEN_HEADER + this.name;
  }

  read(call: PluginCall): string | undefined {
    return call.headers.get(this.name) ?? taken(call, this.stateKey);
  }

  remove(call: PluginCall, value: string | undefined): void {
    if (value !== undefined) call.state.set(this.stateKey, value);
    call.headers.delete(this.name);
  }
}

function taken({ state }: PluginCall, key: string): string | undefined {
  const value = state.get(key);
  return typeof value === "string" ? value : undefined;
}

/** Reads a query argument and removes it: a method would refuse it as an unknown field, and a backend might log it. */
export function takeFromQuery(call: PluginCall, name: string | undefined): string {
  if (name === undefined) return "";
  const earlier = taken(call, TAKEN_ARGUMENT + name) ?? "";
  if (call.query === "") return earlier;
  const value = pairValue(call.query, name);
  const isIt = (pair: string): boolean => percentDecode(pair.split("=", 1)[0] ?? "").toString() === name;
  call.query = call.query
    .split("&")
    .filter((pair) => !isIt(pair))
    .join("&");
  if (value !== "") call.state.set(TAKEN_ARGUMENT + name, value);
  return value || earlier;
}

/** The token of a `Bearer` credential, or undefined for any other scheme. */
export function bearerOf(authorization: string | undefined): string | undefined {
  return authorization === undefined ? undefined : /^bearer +(\S+)$/i.exec(authorization)?.[1];
}

/** Checks the name of a header in which a plugin tells the backend who called. */
export function checkIdentityHeader(name: string, setup: PluginSetup, ...path: (string | number)[]): void {
  if (!isHeaderName(name) || !EVERY_HEADER.allows(name.toLowerCase()))
    setup.fail(`"${name}" cannot be sent as a header and as metadata; use a name such as x-user`, ...path);
}
