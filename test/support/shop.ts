import { dataPath } from "./files.ts";
import { failure } from "./schema-backend.ts";

export const SHOP = dataPath("protos/rest/shop.proto");

/** Sends `id` replies; then its name says how it ends. */
export async function* Watch(requests) {
  for await (const { name, id = 0 } of requests) {
    for (let count = 1; count <= Number(id); count++) yield { name, id: String(count) };
    if (name === "hang") await new Promise(() => undefined);
    if (name === "UNAUTHENTICATED" || name === "INTERNAL") throw failure(name, "no more");
  }
}
