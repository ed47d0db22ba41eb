import { join } from "node:path";
import { type DescMethod, fromBinary, fromJson, type JsonObject, toBinary, toJson } from "@bufbuild/protobuf";
import {
  BridgeError,
  Code,
  callerLeft,
  Formats,
  Lifetime,
  type Message,
  message,
  NO_ENVELOPE,
  type Outbound,
  type Transport,
  unaryWithResends,
} from "../../../codecs/core/index.ts";
import { protobufSerializer } from "../../../codecs/formats/index.ts";
import { grpcBack } from "../../../codecs/protocols/index.ts";
import { lazy } from "../../../codecs/util/index.ts";
import type { RegistryServer } from "../../etcd/settings.ts";
import { PROTO_FOLDER } from "../../files/package.ts";
import { Problems } from "../../files/problems.ts";
import { loadSchema, type Schema } from "../../schema/load.ts";
import { type Channel, type DiscoverRequest, MAX_REPLY_BYTES, type PolarisMethod, type RawReply } from "./channel.ts";

/** grpc-go hangs up on clients that ping more often than every five minutes, and each round tests the connection. */
const CONNECTION = {
  maxReplyBytes: MAX_REPLY_BYTES,
  maxConnections: 1,
  idleMs: 120_000,
  keepaliveMs: 600_000,
} as const;

const api: () => Schema = lazy(() =>
  loadSchema({ paths: [join(PROTO_FOLDER, "polaris")], include: [] }, new Problems()),
);
const encodings: WeakMap<DiscoverRequest, Message> = new WeakMap();

/** Polaris's gRPC API, on one connection. */
export class GrpcChannel implements Channel {
  readonly name: string;
  private readonly server: RegistryServer;
  private readonly timeoutMs: number;
  private readonly metadata: Map<string, Buffer>;
  private transport: Transport | undefined = undefined;

  constructor(server: RegistryServer, timeoutMs: number, token: string | undefined) {
    this.name = `${server.name} over gRPC`;
    this.server = server;
    this.timeoutMs = timeoutMs;
    this.metadata = new Map(token ? [["x-polaris-token", Buffer.from(token)]] : []);
  }

  call(name: PolarisMethod, request: JsonObject, signal: AbortSignal): Promise<unknown> {
    return this.exchange(name, signal, async (transport, lifetime, outbound, method) => {
      const { payload } = await unaryWithResends(transport, lifetime, outbound, encode(method, request));
      return decode(method, payload.bytes);
    });
  }

  /** Each round has a stream of its own, since the server holds every reply of a stream until that ends. */
  discover(requests: readonly DiscoverRequest[], signal: AbortSignal): Promise<RawReply[]> {
    return this.exchange("Discover", signal, async (transport, lifetime, outbound, method, timer) => {
      async function* messages(): AsyncGenerator<Message> {
        for (const request of requests) {
          const encoded = encodings.get(request) ?? encode(method, request);
          encodings.set(request, encoded);
          yield encoded;
        }
      }
      const sent = { serializer: protobufSerializer, messages: messages() };
      const stream = await transport.stream?.(lifetime, outbound, sent, undefined);
      const read = (bytes: Buffer): unknown => decode(method, bytes);
      const replies: RawReply[] = [];
      for await (const { bytes } of stream?.messages ?? []) {
        if (replies.push({ bytes, read }) > requests.length) break;
        timer.refresh();
      }
      if (replies.length === requests.length) return replies;
      throw new Error(`the server has not answered each of ${requests.length} requests once`);
    });
  }

  close(): void {
    this.transport?.close();
    this.transport = undefined;
  }

  /** Fails when the server has been silent for the time limit, which `work` renews by the timer. */
  private async exchange<Result>(
    name: string,
    signal: AbortSignal,
    work: (
      transport: Transport,
      lifetime: Lifetime,
      outbound: Outbound,
      method: DescMethod,
      timer: NodeJS.Timeout,
    ) => Promise<Result>,
  ): Promise<Result> {
    const path = `/v1.PolarisGRPC/${name}`;
    const method = api().methodsByName.get(path)?.descriptor;
    if (method === undefined) throw new Error(`proto/polaris has no method ${name}`);
    const { address, tls } = this.server;
    const log = { debug: ignore, info: ignore, warn: ignore, error: ignore };
    this.transport ??= grpcBack.connect({ ...CONNECTION, address, tls }, { formats: new Formats(), log });
    const lifetime = new Lifetime();
    const stop = (): void => lifetime.abort(callerLeft());
    const timer = setTimeout(() => {
      lifetime.abort(new BridgeError(Code.Timeout, `no answer in ${this.timeoutMs} ms`, { fault: "backend" }));
      // The connection may be one whose other end is gone.
      this.close();
    }, this.timeoutMs);
    signal.addEventListener("abort", stop);
    try {
      const outbound = { path, envelope: { ...NO_ENVELOPE, metadata: this.metadata } };
      return await work(this.transport, lifetime, outbound, method, timer);
    } catch (thrown) {
      stop();
      throw thrown instanceof BridgeError ? new Error(thrown.fullMessage) : thrown;
    } finally {
      clearTimeout(timer);
      signal.removeEventListener("abort", stop);
      lifetime.finish();
    }
  }
}

function encode({ input }: DescMethod, request: JsonObject): Message {
  const value = fromJson(input, request, { ignoreUnknownFields: true });
  return message(Buffer.from(toBinary(input, value)), protobufSerializer);
}

function decode({ output }: DescMethod, bytes: Buffer): unknown {
  return toJson(output, fromBinary(output, bytes));
}

function ignore(): void {}
