import { once } from "node:events";
import { createReadStream } from "node:fs";
import { buffer } from "node:stream/consumers";
import {
  BridgeError,
  badRequest,
  type Call,
  Code,
  type Envelope,
  type Format,
  type Headers,
  Lifetime,
  type Message,
  type MessageStream,
  message,
  messageOf,
  NO_ENVELOPE,
  type Peer,
  recordOf,
} from "../../codecs/core/index.ts";
import { JsonScanner, jsonSerializer } from "../../codecs/formats/index.ts";
import { EVERY_HEADER, errorJson, jsonValuesIn, metadataOfHeaders } from "../../codecs/protocols/index.ts";
import type { Flags } from "../config/flags.ts";
import { parseHeader } from "../config/header-line.ts";
import { namedMethods } from "../config/schema-needs.ts";
import { withoutPauses } from "../files/pace.ts";
import { badConfiguration, Problems } from "../files/problems.ts";
import { didYouMean } from "../files/suggest.ts";
import { createLog } from "../log/log.ts";
import { Admission } from "../proxy/admission.ts";
import { Dispatcher } from "../proxy/dispatcher.ts";
import { FailureLog } from "../proxy/failure-log.ts";
import { loadPlan, withSchemas } from "../server/plan.ts";
import { standardRegistry } from "../server/registry.ts";
import { AS_JSON } from "../services/json-messages.ts";
import { ClusterManager } from "../upstream/cluster/cluster-manager.ts";
import { describeBackend, schemaOfDescription } from "../upstream/discovery/reflect.ts";

interface CallFlags extends Flags {
  readonly data?: readonly string[];
  readonly header?: readonly string[];
}

const MAX_MESSAGE_BYTES: number = 64 * 2 ** 20;

/** Calls a backend through a gateway with no listener, and prints each reply as a line of JSON. */
export async function call(url: string, flags: CallFlags): Promise<void> {
  const [, upstream, path] = /^((?:trpc|grpc)s?:\/\/[^/]+)(\/.+)$/i.exec(url) ?? [];
  if (path === undefined)
    throw badConfiguration(`expected trpc://HOST:PORT/package.Service/Method or the same with grpc://, got "${url}"`);
  const [registry, log] = [standardRegistry(), createLog([], "fatal")];
  const clusters = new ClusterManager({ formats: registry, log });
  const request = new CommandLineCall(path, flags);
  try {
    const written = await loadPlan({ ...flags, upstream }, registry, new Problems());
    const [client] = written.clients.values();
    const description = client?.reflects ? await describeBackend(clusters.upstream(client).select()) : undefined;
    // Only one method is called, so faults in the others do not count.
    const schema = description && withoutPauses(schemaOfDescription(description, namedMethods([], [path])));
    const reflected = schema && { ...schema, leftOut: [] };
    const plan = withoutPauses(withSchemas(written, () => reflected));
    const [listener] = plan.listeners;
    if (listener === undefined || plan.router.find(request) === undefined) {
      throw badConfiguration(
        `there is no method ${path}${didYouMean(
          path,
          plan.router.routes.map(({ label }) => label),
        )}`,
      );
    }
    // The gateway leaves streams without a limit, but here one was asked for by name.
    request.lifetime.limit(client?.entry.timeout ?? 0, Code.Timeout);
    const dispatcher: Dispatcher = new Dispatcher(plan, {
      services: {
        log,
        admission: new Admission(),
        failures: new FailureLog(log),
        observer: undefined,
        dispatch: (...subRequest) => dispatcher.dispatch(...subRequest),
      },
      upstreams: new Map([...plan.clients].map(([name, each]) => [name, clusters.upstream(each)])),
    });
    const reply = await dispatcher.dispatch(request, {
      ...listener,
      metadata: { ...listener.metadata, isVerbatim: true },
    });
    for await (const { bytes } of reply.kind === "stream"
      ? reply.messages
      : reply.kind === "unary"
        ? [reply.payload]
        : []) {
      if (!process.stdout.write(`${bytes}\n`)) await once(process.stdout, "drain");
    }
  } catch (thrown) {
    if (!(thrown instanceof BridgeError) || thrown.code === Code.BadConfiguration)
      throw badConfiguration(messageOf(thrown));
    request.lifetime.abort(thrown);
    console.error(errorJson(thrown, { production: false }));
    process.exitCode = 1;
  } finally {
    request.lifetime.finish();
    clusters.close();
    if (flags.data?.includes("@-")) process.stdin.destroy();
  }
}

class CommandLineCall implements Call {
  path: string;
  readonly protocol: string = "cli";
  readonly mode: Call["mode"] = "either";
  readonly host: string = "";
  readonly verb: string = "POST";
  readonly query: string = "";
  readonly headers: Headers;
  readonly peer: Peer = { address: "", listenerPort: 0, secure: false, serverName: "" };
  readonly envelope: Envelope;
  readonly accepts: Format = AS_JSON;
  readonly streamAccepts: Format = AS_JSON;
  readonly lifetime: Lifetime = new Lifetime();
  readonly http: undefined = undefined;
  routeId: string = "";
  upstreamMs: number = 0;
  private readonly data: readonly string[];

  constructor(path: string, { data = ["{}"], header = [] }: CallFlags) {
    this.path = path;
    this.data = data;
    this.headers = recordOf(header.flatMap(parseHeader));
    this.envelope = { ...NO_ENVELOPE, metadata: metadataOfHeaders(this.headers, EVERY_HEADER, true) };
  }

  async message(): Promise<Message> {
    const [source = "", another] = this.data;
    if (another !== undefined) throw badRequest("this method takes one message, so give -d once");
    return message(source.startsWith("@") ? await buffer(chunksOf(source)) : Buffer.from(source), jsonSerializer);
  }

  messages(): MessageStream {
    return { serializer: jsonSerializer, messages: this.each() };
  }

  /** A file, or standard input, holds messages one after the other, each on any number of lines. */
  private async *each(): AsyncGenerator<Message> {
    for (const source of this.data) {
      const texts = source.startsWith("@")
        ? jsonValuesIn(chunksOf(source), MAX_MESSAGE_BYTES, false)
        : valuesIn(Buffer.from(source));
      for await (const text of texts) yield message(text, jsonSerializer);
    }
  }
}

async function* chunksOf(source: string): AsyncGenerator<Buffer> {
  try {
    yield* source === "@-" ? process.stdin : createReadStream(source.slice(1));
  } catch (thrown) {
    throw badRequest(`cannot read ${source.slice(1)}: ${messageOf(thrown)}`);
  }
}

/** Splits `{…} {…}`. From a syntax error on, the rest is one piece, for the transcoder to explain. */
function* valuesIn(text: Buffer): Generator<Buffer> {
  const json = new JsonScanner(text);
  for (let start = 0; json.peek() >= 0; start = json.position) {
    try {
      json.skipValue(0);
    } catch {
      json.position = text.length;
    }
    yield text.subarray(start, json.position);
  }
}
