import type { JsonObject } from "@bufbuild/protobuf";
import { type Call, DEFAULT_STREAM_IDLE_MS, type Lifetime, type Reply, watchStream } from "../../codecs/core/index.ts";
import { grpcError } from "../../codecs/protocols/index.ts";
import { lazy } from "../../codecs/util/index.ts";
import type { Method } from "../schema/methods.ts";
import { grpcSchema } from "../schema/standard.ts";
import { type Invocation, serveLocally } from "./local.ts";
import { Readiness } from "./readiness.ts";
import { Reflection } from "./reflection.ts";
import type { ReflectionScope } from "./reflection-scope.ts";

export const REFLECTION_PATHS: readonly string[] = ["v1", "v1alpha"].map(
  (version) => `/grpc.reflection.${version}.ServerReflection/ServerReflectionInfo`,
);

const HEALTH_CHECK = "/grpc.health.v1.Health/Check";
const HEALTH_WATCH = "/grpc.health.v1.Health/Watch";

/** The method of gRPC's health service that has this path, if one does. */
export function healthMethodAt(path: string): Method | undefined {
  return path === HEALTH_CHECK || path === HEALTH_WATCH ? grpcSchema().methodsByName.get(path) : undefined;
}

/** Tells whether the calls of a service have somewhere to go. */
type ServiceTest = (service: string) => boolean;

/** Whether a path is one of reflection's, in any version. Some servers do without the leading slash. */
export function isReflection(path: string): boolean {
  return path.startsWith("/grpc.reflection.") || path.startsWith("grpc.reflection.");
}

/** gRPC's health and reflection services, for a server with these methods. */
export class GrpcServices {
  /** Whether a route may take reflection on to its backend, which would tell all that it knows. */
  readonly relaysReflection: boolean;
  private readonly names: ReadonlySet<string>;
  private readonly readiness: Readiness;
  private readonly reflection: () => Reflection;
  private readonly reflects: boolean;

  constructor(exposed: readonly Method[], readiness: Readiness = new Readiness(), scope: ReflectionScope = "whole") {
    // With nothing to describe and nothing to hide, a catch-all route takes reflection on to its backend.
    const reflects = scope === "whole" ? exposed.length > 0 : scope !== "off";
    this.relaysReflection = scope === "whole";
    this.readiness = readiness;
    this.names = new Set(exposed.map(({ service }) => service));
    this.reflection = lazy(
      typeof scope === "function" ? scope : () => new Reflection([...exposed, ...grpcSchema().methods]),
    );
    this.reflects = reflects;
  }

  has(path: string): boolean {
    return path === HEALTH_CHECK || path === HEALTH_WATCH || (this.reflects && REFLECTION_PATHS.includes(path));
  }

  exposes(service: string): boolean {
    return this.names.has(service);
  }

  /** Answers a call of health or reflection. Undefined for a call of any other method. */
  serve(
    call: Call,
    idleMs: number = DEFAULT_STREAM_IDLE_MS,
    isRouted: ServiceTest = among(this.names),
  ): Promise<Reply> | undefined {
    const method = this.has(call.path) ? grpcSchema().methodsByName.get(call.path) : undefined;
    if (method === undefined) return undefined;
    return serveLocally(call, method, (invocation) => {
      if (call.path === HEALTH_CHECK) return checkHealth(invocation, isRouted, this.readiness);
      const answers =
        call.path === HEALTH_WATCH ? watchHealth(invocation, isRouted, this.readiness) : this.reflect(invocation);
      return whileActive(answers, call.lifetime, idleMs);
    });
  }

  private async *reflect({ requests }: Invocation): AsyncGenerator<JsonObject> {
    for await (const request of requests()) yield this.reflection().answer(request);
  }
}

function among(names: ReadonlySet<string>): ServiceTest {
  return (service) => names.has(service);
}

/** The empty name stands for the whole server, which does not serve while any of its parts is waited for. */
function statusOf({ service = "" }: JsonObject, isRouted: ServiceTest, { isClosing, isWaiting }: Readiness): string {
  if (service !== "" && !isRouted(String(service))) return "SERVICE_UNKNOWN";
  return isClosing || (isWaiting && service === "") ? "NOT_SERVING" : "SERVING";
}

async function checkHealth({ request }: Invocation, isRouted: ServiceTest, readiness: Readiness): Promise<JsonObject> {
  const status = statusOf(await request(), isRouted, readiness);
  if (status === "SERVICE_UNKNOWN") throw grpcError("NOT_FOUND", "the service is unknown", { fault: "caller" });
  return { status };
}

/** Tells of each change, such as a reload that brings the service. It is no method, since it must hold no schema. */
async function* watchHealth(
  { request, call }: Invocation,
  isRouted: ServiceTest,
  readiness: Readiness,
): AsyncGenerator<JsonObject> {
  const asked = await request();
  for (let told = ""; ; ) {
    const { version, isClosing } = readiness;
    const status = statusOf(asked, isRouted, readiness);
    if (status !== told) yield { status };
    told = status;
    // The stream ends, or it would hold up the shutdown.
    if (isClosing) return;
    await readiness.changeSince(version, call.lifetime);
  }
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
