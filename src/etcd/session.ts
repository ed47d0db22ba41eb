import { join } from "node:path";
import { type DescMethod, fromBinary, fromJson, type JsonObject, toBinary, toJson } from "@bufbuild/protobuf";
import {
  BridgeError,
  Code,
  type Context,
  callerLeft,
  Formats,
  Lifetime,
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

import type { EtcdSettings, RegistryServer } from "./settings.ts";

/** etcd hangs up on clients that ping more often than every 5 s. */
const CONNECTION = { maxReplyBytes: 64 * 2 ** 20, maxConnections: 1, idleMs: 60_000, keepaliveMs: 10_000 } as const;

const api: () => Schema = lazy(() => loadSchema({ paths: [join(PROTO_FOLDER, "etcd")], include: [] }, new Problems()));
const context: () => Context = lazy(() => ({
  formats: new Formats(),
  log: { debug: ignore, info: ignore, warn: ignore, error: ignore },
}));

/** Opens a session with the member that answers first. It ends when it is closed, or the signal aborts. */
export async function openEtcd(settings: EtcdSettings, signal?: AbortSignal): Promise<EtcdSession> {
  signal?.throwIfAborted();
  const sessions = settings.endpoints.map((endpoint) => new EtcdSession(settings, endpoint, signal));
  let first: EtcdSession | undefined;
  try {
    first = await Promise.any(sessions.map((session) => session.logIn().then(() => session)));
    return first;
  } catch (thrown) {
    throw new Error(messageOf(new AggregateError(Object(thrown).errors)));
  } finally {
    for (const session of sessions) if (session !== first) session.close();
  }
}

export async function withEtcd<Result>(
  settings: EtcdSettings,
  work: (etcd: EtcdSession) => Promise<Result>,
  signal?: AbortSignal,
): Promise<Result> {
  const etcd = await openEtcd(settings, signal);
  return work(etcd).finally(() => etcd.close());
}

/** Encodes a key or a value as the JSON form of a message has it. */
export function base64(bytes: string | Buffer): string {
  return Buffer.from(bytes).toString("base64");
}

/** Calls to one member of a cluster. Messages are in their JSON form, and proto/etcd has their fields. */
export class EtcdSession {
  private readonly settings: EtcdSettings;
  private readonly name: string;
  private readonly transport: Transport;
  private readonly signal: AbortSignal | undefined;
  private readonly open: Set<Lifetime> = new Set();
  /** Without `hasleader`, a member that is cut off from the rest would keep a watch open and silent. */
  private readonly metadata: Map<string, Buffer> = new Map([["hasleader", Buffer.from("true")]]);
  private closed: boolean = false;

  constructor(settings: EtcdSettings, { address, tls, name }: RegistryServer, signal: AbortSignal | undefined) {
    this.settings = settings;
    this.name = name;
    this.transport = grpcBack.connect({ ...CONNECTION, address, tls }, context());
    this.signal = signal;
    signal?.addEventListener("abort", this.close);
  }

  async logIn(): Promise<void> {
    const { auth } = this.settings;
    if (auth !== undefined) {
      // Clients are given their passwords before a cluster begins to ask for them.
      const reply = await this.call<{ token: string }>("Auth/Authenticate", auth).catch((error: Error) => {
        if (!error.message.includes("authentication is not enabled")) throw error;
      });
      if (reply) return void this.metadata.set("token", Buffer.from(reply.token));
    }
    // This read only tests that the member answers, so a refusal passes too.
    await this.call("KV/Range", { key: base64("health") }).catch((error: Error) => {
      if (Object(error.cause).status !== "PERMISSION_DENIED") throw error;
    });
  }

  async call<Reply>(name: string, request: JsonObject, timeoutMs: number = this.settings.timeoutMs): Promise<Reply> {
    const [method, outbound, lifetime] = this.begin(name);
    lifetime.limit(timeoutMs, Code.Timeout);
    try {
      const { payload } = await unaryWithResends(this.transport, lifetime, outbound, encode(method, request));
      return decode(method, payload);
    } catch (thrown) {
      throw this.failure(thrown);
    } finally {
      lifetime.finish();
      this.open.delete(lifetime);
    }
  }

  /** Sends one request, and yields the replies until the session is closed. */
  async *stream<Reply>(name: string, request: JsonObject): AsyncGenerator<Reply> {
    const [method, outbound, lifetime] = this.begin(name);
    async function* messages(): AsyncGenerator<Message> {
      yield encode(method, request);
      await lifetime.until(ignore);
    }
    // The wait for the stream to open has its own timer. It is not the call's deadline, which etcd would be told of,
    // and would end the stream at.
    const { timeoutMs } = this.settings;
    const silence = new BridgeError(Code.Timeout, `no answer in ${timeoutMs} ms`, { fault: "backend" });
    const timer = setTimeout(() => lifetime.abort(silence), timeoutMs);
    try {
      const requests = { serializer: protobufSerializer, messages: messages() };
      const reply = await this.transport.stream?.(lifetime, outbound, requests, undefined);
      clearTimeout(timer);
      for await (const each of reply?.messages ?? []) yield decode<Reply>(method, each);
    } catch (thrown) {
      throw this.failure(thrown);
    } finally {
      clearTimeout(timer);
    }
  }

  readonly close = (): void => {
    this.closed = true;
    this.signal?.removeEventListener("abort", this.close);
    for (const lifetime of this.open) lifetime.abort(callerLeft());
    this.transport.close();
  };

  private begin(name: string): [DescMethod, Outbound, Lifetime] {
    const path = `/etcdserverpb.${name}`;
    const method = api().methodsByName.get(path)?.descriptor;
    if (method === undefined) throw new Error(`proto/etcd has no method ${name}`);
    if (this.closed) throw callerLeft();
    const lifetime = new Lifetime();
    this.open.add(lifetime);
    return [method, { path, envelope: { ...NO_ENVELOPE, metadata: this.metadata } }, lifetime];
  }

  private failure(cause: unknown): Error {
    const detail = cause instanceof BridgeError ? cause.options.privateDetail : undefined;
    return new Error(`etcd at ${detail ?? `${this.name}: ${messageOf(cause)}`}`, { cause });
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
