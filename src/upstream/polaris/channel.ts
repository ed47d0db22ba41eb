import type { JsonObject } from "@bufbuild/protobuf";

export type PolarisMethod = "RegisterInstance" | "Heartbeat" | "DeregisterInstance";

/** A request to `Discover`. It is the same object for as long as it asks the same, so a channel may keep its bytes. */
export type DiscoverRequest = {
  readonly type: number;
  readonly service: { readonly name: string; readonly namespace: string; readonly revision: string };
};

/** A reply that has not been read. Most are the same as the one before, which comparing the bytes shows. */
export interface RawReply {
  readonly bytes: Buffer;
  /** Gives the JSON form, or throws. */
  read(bytes: Buffer): unknown;
}

/** One way to one server, over kept connections. Messages are in their JSON form; proto/polaris has their fields. */
export interface Channel {
  /** For messages, as `HOST:PORT over gRPC`. */
  readonly name: string;
  call(method: PolarisMethod, request: JsonObject, signal: AbortSignal): Promise<unknown>;
  /** Gives one reply for each request, in their order. */
  discover(requests: readonly DiscoverRequest[], signal: AbortSignal): Promise<RawReply[]>;
  close(): void;
}

export const MAX_REPLY_BYTES: number = 32 * 2 ** 20;
