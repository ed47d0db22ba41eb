import type { z } from "zod";
import type { Answer, Hooks, Plugin, PluginCall } from "../../../api/plugin.ts";
import { listOf, text } from "../../../config/fields.ts";
import { limiterOf, limiterProps, routeKeyOf } from "./limiter.ts";

const props = limiterProps.extend({ by: listOf(text).optional() });
const REFUSAL: Answer = { status: 429, error: { message: "too many calls; try again later" } };

type KeyPart = (call: PluginCall) => string;

export const rateLimit: Plugin<z.output<typeof props>> = {
  name: "rate_limit",
  props,
  guards: true,
  limitsRate: true,
  async create({ by = ["route"], limit, ...rest }, setup): Promise<Hooks> {
    if (limit === undefined) return setup.fail("the plugin needs a rate, such as limit: 100 and per: 1s", "limit");
    const parts = by.map(
      (word, index) =>
        (word === "route" ? routeKeyOf(setup) : keyPartOf(word)) ??
        setup.fail(`expected route, address, header:NAME or parameter:NAME, got "${word}"`, "by", index),
    );
    const limiter = await limiterOf({ ...rest, limit }, REFUSAL, setup);
    const [only] = parts;
    if (parts.length === 1 && only !== undefined) return { before: (call) => limiter(only(call)) };
    return { before: (call) => limiter(JSON.stringify(parts.map((part) => part(call)))) };
  },
};

function keyPartOf(word: string): KeyPart | undefined {
  if (word === "address") return networkOf;
  const [, source, name] = /^(header|parameter):\s*(.+)$/.exec(word) ?? [];
  if (name === undefined) return undefined;
  // A caller that sends none is counted by address, so that all such callers neither share a budget nor have none.
  return (call) => {
    const value = source === "header" ? call.headers.get(name) : call.parameter(name);
    return value ? `=${value}` : networkOf(call);
  };
}

/** Whoever has one IPv6 address has its whole /64. */
function networkOf({ clientAddress: address }: PluginCall): string {
  if (!address.includes(":")) return address;
  const [head = [], tail = []] = address.split("::").map((half) => (half === "" ? [] : half.split(":")));
  const groups = [...head, ...Array.from({ length: 8 - head.length - tail.length }, () => "0"), ...tail];
  return groups
    .slice(0, 4)
    .map((group) => Number.parseInt(group, 16).toString(16))
    .join(":");
}
