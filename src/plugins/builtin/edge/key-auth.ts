import { z } from "zod";
import type { Answer, Hooks, Plugin, PluginSetup } from "../../../api/plugin.ts";
import { listOf, text } from "../../../config/fields.ts";
import { bearerOf, checkIdentityHeader, takeFromQuery } from "./credentials.ts";
import { KeyRing } from "./key-ring.ts";

const props = z
  .object({ keys: z.record(z.string(), listOf(text)), header: text, query: text, consumer_header: text })
  .partial();
/** The key is taken off the request, so a sub-request finds it here. */
const PRESENTED = "key_auth.key";
const SHORTEST_SAFE_KEY = 16;

export const keyAuth: Plugin<z.output<typeof props>> = {
  name: "key_auth",
  props,
  guards: true,
  identifies: true,
  create({ keys = {}, header = "x-api-key", query, consumer_header: consumerHeader = "x-consumer" }, setup): Hooks {
    checkIdentityHeader(consumerHeader, setup, "consumer_header");
    const ring = ringOf(keys, setup);
    const isAuthorization = header.toLowerCase() === "authorization";
    const headers = { "www-authenticate": isAuthorization ? "Bearer" : "ApiKey" };
    const refusal = (message: string): Answer => ({ status: 401, headers, error: { message } });
    const missing = refusal(
      `an API key is needed, in the header ${header}${query ? ` or the query argument ${query}` : ""}`,
    );
    const unknown = refusal("the API key is not known");
    return {
      before(call): Answer | undefined {
        const sent = call.headers.get(header);
        const fromQuery = takeFromQuery(call, query);
        const key = (isAuthorization && bearerOf(sent)) || sent || fromQuery || call.state.get(PRESENTED);
        if (typeof key !== "string") return missing;
        const consumer = ring.ownerOf(key);
        if (consumer === undefined) return unknown;
        call.state.set(PRESENTED, key);
        call.identity = { consumer, claims: call.identity?.claims };
        call.headers.delete(header);
        call.headers.set(consumerHeader, consumer);
        return undefined;
      },
    };
  },
};

function ringOf(keys: Record<string, string[]>, setup: PluginSetup): KeyRing {
  const ring = new KeyRing();
  for (const [consumer, own] of Object.entries(keys)) {
    for (const key of own.map((each) => each.trim())) {
      const rival = ring.ownerOf(key) ?? consumer;
      if (key === "") setup.fail(`the key of "${consumer}" is empty`, "keys", consumer);
      if (rival !== consumer)
        setup.fail(`"${consumer}" and "${rival}" have the same key; change one`, "keys", consumer);
      if (key.length < SHORTEST_SAFE_KEY)
        setup.warn(`a key of under ${SHORTEST_SAFE_KEY} characters can be guessed`, "keys", consumer);
      ring.add(key, consumer);
    }
  }
  if (ring.isEmpty) setup.fail("it needs keys, such as keys: {shop-app: A-LONG-SECRET}", "keys");
  return ring;
}
