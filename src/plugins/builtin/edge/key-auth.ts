import { z } from "zod";
import { lazyImport } from "../../../../codecs/util/index.ts";
import type { Answer, Hooks, Plugin, PluginSetup } from "../../../api/plugin.ts";
import { listOf, text } from "../../../config/fields.ts";
import { bearerOf, CredentialHeader, checkIdentityHeader, takeFromQuery } from "./credentials.ts";
import { KeyRing } from "./key-ring.ts";
import type { ConsumerKeys } from "./keys-file.ts";

const keysFile: () => Promise<typeof import("./keys-file.ts")> = lazyImport(() => import("./keys-file.ts"));

const props = z
  .object({
    keys: z.record(z.string(), listOf(text)),
    keys_file: text,
    header: text,
    query: text,
    consumer_header: text,
  })
  .partial();
/** The key is taken off the request, so a sub-request finds it here, whichever header its own entry names. */
const PRESENTED = "key_auth.key";
const SHORTEST_SAFE_KEY = 16;

export const keyAuth: Plugin<z.output<typeof props>> = {
  name: "key_auth",
  props,
  guards: true,
  identifies: true,
  async create(given, setup): Promise<Hooks> {
    const { keys = {}, keys_file: file, header = "x-api-key", query } = given;
    const { consumer_header: consumerHeader = "x-consumer" } = given;
    checkIdentityHeader(consumerHeader, setup, "consumer_header");
    const fromFile = file ? (await keysFile()).readKeysFile(file, setup) : [];
    const ring = ringOf([...writtenKeys(keys), ...fromFile], setup);
    if (ring.isEmpty && !file)
      setup.fail("the plugin needs keys, such as keys: {shop-app: A-LONG-SECRET}, or keys_file", "keys");
    const source = new CredentialHeader(header);
    const isAuthorization = source.name === "authorization";
    const headers = { "www-authenticate": isAuthorization ? "Bearer" : "ApiKey" };
    const refusal = (message: string): Answer => ({ status: 401, headers, error: { message } });
    const missing = refusal(
      `an API key is needed, in the header ${header}${query ? ` or the query argument ${query}` : ""}`,
    );
    const unknown = refusal("the API key is not known");
    return {
      before(call): Answer | undefined {
        const sent = source.read(call);
        const fromQuery = takeFromQuery(call, query);
        const key = (isAuthorization && bearerOf(sent)) || sent || fromQuery || call.state.get(PRESENTED);
        if (typeof key !== "string") return missing;
        const consumer = ring.ownerOf(key);
        if (consumer === undefined) return unknown;
        call.state.set(PRESENTED, key);
        call.identity = { consumer, claims: call.identity?.claims };
        source.remove(call, sent);
        call.headers.set(consumerHeader, consumer);
        return undefined;
      },
    };
  },
};

/** The keys of `keys`. Their problems may name consumers, since whoever reads them has written those names. */
function writtenKeys(keys: Record<string, string[]>): ConsumerKeys[] {
  return Object.entries(keys).map(([consumer, own]) => ({
    consumer,
    keys: own,
    label: `"${consumer}"`,
    path: ["keys", consumer],
  }));
}

function ringOf(consumers: readonly ConsumerKeys[], setup: PluginSetup): KeyRing {
  const ring = new KeyRing();
  for (const { consumer, keys, label, path } of consumers) {
    for (const key of keys.map((each) => each.trim())) {
      const rival = ring.ownerOf(key) ?? consumer;
      if (key === "") setup.fail(`the key of ${label} is empty`, ...path);
      if (rival !== consumer) {
        const other = consumers.find((each) => each.consumer === rival)?.label;
        setup.fail(`${label} and ${other} have the same key; change one`, ...path);
      }
      if (key.length < SHORTEST_SAFE_KEY)
        setup.warn(`a key of under ${SHORTEST_SAFE_KEY} characters can be guessed, as that of ${label}`, ...path);
      ring.add(key, consumer);
    }
  }
  return ring;
}
