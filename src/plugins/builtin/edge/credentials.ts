import { EVERY_HEADER, isHeaderName } from "../../../../codecs/protocols/index.ts";
import { percentDecode } from "../../../../codecs/util/index.ts";
import type { PluginCall, PluginSetup } from "../../../api/plugin.ts";
import { pairValue } from "../../../router/parameters.ts";

/** Reads a query argument and removes it: a method would refuse it as an unknown field, and a backend might log it. */
export function takeFromQuery(call: PluginCall, name: string | undefined): string {
  if (name === undefined || call.query === "") return "";
  const value = pairValue(call.query, name);
  const isIt = (pair: string): boolean => percentDecode(pair.split("=", 1)[0] ?? "").toString() === name;
  call.query = call.query
    .split("&")
    .filter((pair) => !isIt(pair))
    .join("&");
  return value;
}

/** Undefined for any other scheme. */
export function bearerOf(authorization: string | undefined): string | undefined {
  return authorization === undefined ? undefined : /^bearer +(\S+)$/i.exec(authorization)?.[1];
}

/** For a header in which a plugin tells the backend who called. */
export function checkIdentityHeader(name: string, setup: PluginSetup, ...path: string[]): void {
  if (!isHeaderName(name) || !EVERY_HEADER.allows(name.toLowerCase()))
    setup.fail(`"${name}" cannot be sent as a header and as metadata; use a name such as x-user`, ...path);
}
