import type { Address, ClientTls } from "../../codecs/core/index.ts";

/** One server of a registry. */
export interface RegistryServer {
  /** The server's address, as HOST:PORT. */
  readonly name: string;
  readonly address: Address;
  readonly tls: ClientTls | undefined;
}

export interface EtcdSettings {
  readonly endpoints: readonly RegistryServer[];
  readonly timeoutMs: number;
  readonly auth: { readonly name: string; readonly password: string } | undefined;
  /** The prefix of the keys under which services are registered. */
  readonly prefix: string;
  /** Where a selector keeps its last lists. */
  readonly cacheDir?: string;
}
