import type { JsonObject } from "@bufbuild/protobuf";
import { type Call, DEFAULT_STREAM_IDLE_MS, type Lifetime, type Reply, watchStream } from "../../codecs/core/index.ts";
import { grpcError } from "../../codecs/protocols/index.ts";
import { lazy } from "../../codecs/util/index.ts";
import type { Method } from "../schema/methods.ts";
import { grpcSchema } from "../schema/standard.ts";
import { type Implementation, type Invocation, serveLocally } from "./local.ts";
import { Readiness } from "./readiness.ts";
import { Reflection } from "./reflection.ts";
import type { ReflectionScope } from "./reflection-scope.ts";

export const REFLECTION_PATHS: readonly string[] = ["v1", "v1alpha"].map(
  (version) => `/grpc.reflection.${version}.ServerReflection/ServerReflectionInfo`,
);

/** Whether a path is one of reflection's, in any version. Some servers do without the leading slash. */
export function isReflection(path: string): boolean {
  return path.startsWith("/grpc.reflection.") || path.startsWith("grpc.reflection.");
}

/** gRPC's health and reflection services, for a server with these methods. */
export class GrpcServices {
  /** Whether a route may take reflection on to its backend, which would tell all that it knows. */
  readonly relaysReflection: boolean;
  private readonly names: ReadonlySet<unknown>;
  private readonly readiness: Readiness;
  private readonly reflection: () => Reflection;
  private readonly implementations: ReadonlyMap<string, Implementation>;

  constructor(exposed: readonly Method[], readiness: Readiness = new Readiness(), scope: ReflectionScope = "whole") {
    // With nothing to describe and nothing to hide, a catch-all route takes reflection on to its backend.
    const reflects = scope === "whole" ? exposed.length > 0 : scope !== "off";
    this.relaysReflection = scope === "whole";
    this.readiness = readiness;
    this.names = new Set(exposed.map(({ service }) => service));
    this.reflection = lazy(
      typeof scope === "function" ? scope : () => new Reflection([...exposed, ...grpcSchema().methods]),
    );
    this.implementations = new Map<string, Implementation>([
      ["/grpc.health.v1.Health/Check", (invocation) => this.check(invocation)],
      ["/grpc.health.v1.Health/Watch", (invocation) => watchHealth(invocation, this.names, readiness)],
      ...(reflects ? REFLECTION_PATHS : []).map((path): [string, Implementation] => [
        path,
        (invocation) => this.reflect(invocation),
      ]),
    ]);
  }

  has(path: string): boolean {
    return this.implementations.has(path);
  }

  /** Answers a call of health or reflection. Undefined for a call of any other method. */
  serve(call: Call, idleMs: number = DEFAULT_STREAM_IDLE_MS): Promise<Reply> | undefined {
    const implementation = this.implementations.get(call.path);
    const method = implementation && grpcSchema().methodsByName.get(call.path);
    if (implementation === undefined || method === undefined) return undefined;
    return serveLocally(call, method, (invocation) => {
      const answer = implementation(invocation);
      return answer instanceof Promise ? answer : whileActive(answer, call.lifetime, idleMs);
    });
  }

  private async check({ request }: Invocation): Promise<JsonObject> {
    if (!knows(this.names, await request()))
      throw grpcError("NOT_FOUND", "the service is unknown", { fault: "caller" });
    return { status: this.readiness.isClosing ? "NOT_SERVING" : "SERVING" };
  }

  private async *reflect({ requests }: Invocation): AsyncGenerator<JsonObject> {
    for await (const request of requests()) yield this.reflection().answer(request);
  }
}

function knows(names: ReadonlySet<unknown>, { service }: JsonObject): boolean {
  return service === undefined || names.has(service);
}

/** A watch stays open across reloads, so it is given the services' names and not their schemas. */
async function* watchHealth(
  { request, call }: Invocation,
  names: ReadonlySet<unknown>,
  readiness: Readiness,
): AsyncGenerator<JsonObject> {
  const isKnown = knows(names, await request());
  if (!readiness.isClosing) yield { status: isKnown ? "SERVING" : "SERVICE_UNKNOWN" };
  // The stream then ends, or it would hold up the shutdown.
  await readiness.closing(call.lifetime);
  yield { status: isKnown ? "NOT_SERVING" : "SERVICE_UNKNOWN" };
}

/** Each request gets an answer, so a stream with no answers is idle. It then ends, whatever it was waiting for. */
async function* whileActive(
  answers: AsyncIterable<JsonObject>,
  lifetime: Lifetime,
  idleMs: number,
): AsyncGenerator<JsonObject> {
  const watch = watchStream(lifetime, idleMs);
  const iterator = answers[Symbol.asyncIterator]();
  try {
    for (;;) {
      const next = iterator.next();
      await lifetime.until((settled) =>
        next.then(
          () => settled(),
          () => settled(),
        ),
      );
      const { done, value } = await next;
      if (done) return;
      watch.touch();
      yield value;
    }
  } finally {
    watch.stop();
  }
}
