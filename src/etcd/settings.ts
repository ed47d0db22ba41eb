import type { Address, ClientTls } from "../../codecs/core/index.ts";

/** One server of a registry. */
export interface Endpoint {
  /** As HOST:PORT. */
  readonly name: string;
  readonly address: Address;
  readonly tls: ClientTls | undefined;
}

export interface EtcdSettings {
  readonly endpoints: readonly Endpoint[];
  readonly timeoutMs: number;
  readonly auth: { readonly name: string; readonly password: string } | undefined;
  /** Of the services' keys. */
  readonly prefix: string;
}
