import type { PluginCall } from "../../../api/plugin.ts";
import { fnv1a } from "../../../router/target.ts";

const CLIENT_IP = "client_ip";
const FRACTIONS = 10_000;

/** Whether any of these keys of `valueOfKey` is a parameter. */
export function hasParameter(...keys: string[]): boolean {
  return keys.some((key) => key !== "" && key !== CLIENT_IP);
}

export function valueOfKey(call: PluginCall, key: string): string {
  return key === CLIENT_IP ? call.clientAddress : call.parameter(key);
}

/** Picks `percent` of the calls: at random, or always those with the same values of `hashKey`. */
export function isSampled(call: PluginCall, percent: number, hashKey: string = ""): boolean {
  if (percent >= 100) return true;
  if (hashKey === "") return percent > Math.random() * 100;
  const value = valueOfKey(call, hashKey);
  if (value === "") return false;
  // The whole part is tRPC-Gateway's bucket, so a whole percentage picks the same callers as there.
  const hash = fnv1a(value);
  return percent > (hash % 100) + (Math.floor(hash / 100) % FRACTIONS) / FRACTIONS;
}
