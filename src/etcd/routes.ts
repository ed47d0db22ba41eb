import type { Store } from "../files/store.ts";
import { followKeys, readKeys } from "./keys.ts";
import { base64, withEtcd } from "./session.ts";
import type { EtcdSettings } from "./settings.ts";

/** The key under which tRPC-Gateway keeps its routes. It takes no prefix. */
export const ROUTES_KEY = "router_conf";
const NOTHING: Buffer = Buffer.alloc(0);

/** The router file as a value in etcd. A missing key reads as an empty one. */
export function routeStore(settings: EtcdSettings): Store {
  return {
    id: JSON.stringify(settings),
    read: (): Promise<Buffer> =>
      withEtcd(settings, async (etcd) => (await readKeys(etcd, ROUTES_KEY))[0].get(ROUTES_KEY)?.value ?? NOTHING),
    async replace(expected: Buffer, next: Buffer): Promise<boolean> {
      const key = base64(ROUTES_KEY);
      const steps = [{ put: { key, value: base64(next) } }];
      const condition = { subject: "VALUE", key, value: base64(expected) };
      return withEtcd(settings, async (etcd) => {
        const putIf = async (each: Record<string, string>): Promise<boolean> =>
          (await etcd.call<{ succeeded: boolean }>("KV/Txn", { conditions: [each], steps })).succeeded;
        // No value is equal to that of a missing key, whose version is 0.
        return (await putIf(condition)) || (expected.length === 0 && putIf({ subject: "VERSION", key }));
      });
    },
    async *follow(signal: AbortSignal): AsyncGenerator<Buffer> {
      for await (const stored of followKeys(settings, ROUTES_KEY, signal))
        yield stored.get(ROUTES_KEY)?.value ?? NOTHING;
    },
  };
}
