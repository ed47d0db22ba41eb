import type { JsonOptions } from "../../codecs/format.ts";
import type { Address } from "../../codecs/protocol.ts";
import type { SchemaSources } from "../schema/load.ts";

export interface Settings {
  readonly listen: Address;
  readonly upstream: { readonly protocol: string; readonly address: Address };
  readonly schema: SchemaSources;
  readonly json: JsonOptions;
  readonly serialization: string;
  readonly compression: string;
  readonly timeoutMs: number;
  readonly maxRequestBytes: number;
  readonly maxReplyBytes: number;
  readonly maxConnections: number;
  readonly forwardHeaders: readonly string[];
}
