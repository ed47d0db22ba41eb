import { isMap } from "./document.ts";

/**
 * A file's value with `router`, `client` and `plugins` as lists, where one entry stands in their place. The last two
 * are also maps of trpc_go.yaml, so what reads a document must not have to guess.
 */
export function withTopLists(value: unknown): unknown {
  if (!isMap(value)) return value;
  const { router, client, plugins } = value;
  const isOneClient = isMap(client) && client.service === undefined && client.target !== undefined;
  const isOnePlugin = typeof plugins === "string" || (isMap(plugins) && typeof plugins.name === "string");
  return {
    ...value,
    ...(isMap(router) && { router: [router] }),
    ...(isOneClient && { client: [client] }),
    ...(isOnePlugin && plugins !== "" && { plugins: [plugins] }),
  };
}
