import { join } from "node:path";
import { type DescMethod, fromBinary, fromJson, type JsonObject, toBinary, toJson } from "@bufbuild/protobuf";
import {
  BridgeError,
  type Context,
  Formats,
  type Lifetime,
  type Message,
  message,
  messageOf,
  NO_ENVELOPE,
  type Outbound,
  type Transport,
  unaryWithResends,
} from "../../codecs/core/index.ts";
import { protobufSerializer } from "../../codecs/formats/index.ts";
import { grpcBack } from "../../codecs/protocols/index.ts";
import { lazy } from "../../codecs/util/index.ts";
import { PROTO_FOLDER } from "../files/package.ts";
import { Problems } from "../files/problems.ts";
import { loadSchema, type Schema } from "../schema/load.ts";

import type { RegistryServer } from "./settings.ts";

/** etcd hangs up on clients that ping more often than every 5 s. */
const CONNECTION = { maxReplyBytes: 64 * 2 ** 20, maxConnections: 1, idleMs: 60_000, keepaliveMs: 10_000 } as const;

export const AUTHENTICATE = "Auth/Authenticate";

const api: () => Schema = lazy(() => loadSchema({ paths: [join(PROTO_FOLDER, "etcd")], include: [] }, new Problems()));
const context: () => Context = lazy(() => ({
  formats: new Formats(),
  log: { debug: ignore, info: ignore, warn: ignore, error: ignore },
}));

/** The connection to one member of a cluster. Messages are in their JSON form, and proto/etcd has their fields. */
export class EtcdMember {
  /** Sent with each call, once there is one. */
  token: string | undefined = undefined;
  private readonly name: string;
  private readonly transport: Transport;

  constructor({ address, tls, name }: RegistryServer) {
    this.name = name;
    this.transport = grpcBack.connect({ ...CONNECTION, address, tls }, context());
  }

  async call<Reply>(lifetime: Lifetime, name: string, request: JsonObject): Promise<Reply> {
    const [method, outbound] = this.outboundOf(name);
    const { payload } = await unaryWithResends(this.transport, lifetime, outbound, encode(method, request));
    return decode(method, payload);
  }

  /** Sends one request, and resolves once etcd has taken the stream. */
  async stream<Reply>(lifetime: Lifetime, name: string, request: JsonObject): Promise<AsyncIterable<Reply>> {
    const [method, outbound] = this.outboundOf(name);
    async function* messages(): AsyncGenerator<Message> {
      yield encode(method, request);
      await lifetime.until(ignore);
    }
    const requests = { serializer: protobufSerializer, messages: messages() };
    const reply = await this.transport.stream?.(lifetime, outbound, requests, undefined);
    async function* replies(): AsyncGenerator<Reply> {
      for await (const each of reply?.messages ?? []) yield decode<Reply>(method, each);
    }
    return replies();
  }

  /** A failure in the words that the log has for it. */
  failure(cause: unknown): Error {
    const detail = cause instanceof BridgeError ? cause.options.privateDetail : undefined;
    return new Error(`etcd at ${detail ?? `${this.name}: ${messageOf(cause)}`}`, { cause });
  }

  close(): void {
    this.transport.close();
  }

  private outboundOf(name: string): [DescMethod, Outbound] {
    const path = `/etcdserverpb.${name}`;
    const method = api().methodsByName.get(path)?.descriptor;
    if (method === undefined) throw new Error(`proto/etcd has no method ${name}`);
    // Without `hasleader`, a member that is cut off from the rest would keep a watch open and silent.
    const metadata = new Map([["hasleader", Buffer.from("true")]]);
    if (this.token !== undefined && name !== AUTHENTICATE) metadata.set("token", Buffer.from(this.token));
    return [method, { path, envelope: { ...NO_ENVELOPE, metadata } }];
  }
}

function encode({ input }: DescMethod, request: JsonObject): Message {
  return message(Buffer.from(toBinary(input, fromJson(input, request))), protobufSerializer);
}

function decode<Reply>({ output }: DescMethod, { bytes }: Message): Reply {
  // The schema is read at run time, so it is each caller that knows the shape of its reply.
  return toJson(output, fromBinary(output, bytes), { alwaysEmitImplicit: true }) as Reply;
}

function ignore(): void {}
