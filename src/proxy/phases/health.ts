import { BridgeError, type Message, type Reply, watchStream } from "../../../codecs/core/index.ts";
import { grpcError } from "../../../codecs/protocols/index.ts";
import type { Eventually } from "../../../codecs/util/index.ts";
import { Parameters } from "../../router/parameters.ts";
import type { Method } from "../../schema/methods.ts";
import { messageOfObject, objectOf } from "../../services/json-messages.ts";
import type { Readiness } from "../../services/readiness.ts";
import { bufferMessage } from "../buffering.ts";
import type { CallContext, Outcome } from "../context.ts";
import type { Phase } from "../phase.ts";
import { type ServiceRoute, serviceRouteOf } from "../service-routes.ts";
import type { CompiledRoute, RouteTable } from "./route.ts";

/**
 * The route phase's part in gRPC's health service. The gateway answers for itself and for the services that it knows.
 * For a service that only its backend knows, the call takes that service's route.
 */
export function routeHealth(
  context: CallContext,
  table: RouteTable,
  method: Method,
  idleMs: number,
): Eventually<Outcome | undefined> {
  const answer = (): Promise<Reply> | undefined =>
    table.grpcServicesFor(context.listener).serve(context, idleMs, routedNow(context));
  if (!table.relaysHealth || (context.mode === "unary" && method.kind !== "unary")) return answer();
  return serviceNamedBy(context, method, idleMs).then((service) => {
    const isOwn = table.grpcServicesFor(context.listener).exposes(service) || context.services.readiness?.isClosing;
    const found = isOwn ? undefined : serviceRouteOf(service, context, table);
    return found?.asksBackend ? takeServiceRoute(context, table, found, method) : answer();
  });
}

/** A watch keeps this for as long as it lasts, so it is made where no generation is in scope. */
function routedNow(context: CallContext): ((service: string) => boolean) | undefined {
  const { routes } = context.services;
  return (
    routes &&
    ((service) =>
      routes().grpcServicesFor(context.listener).exposes(service) ||
      serviceRouteOf(service, context, routes()) !== undefined)
  );
}

/** Gives the empty name for a request that cannot be converted, which the gateway's own service then refuses. */
async function serviceNamedBy(context: CallContext, { input }: Method, idleMs: number): Promise<string> {
  const watch = watchStream(context.lifetime, idleMs);
  const received = await context.lifetime
    .until<Promise<Message>>((settle) => {
      const reading = bufferMessage(context);
      const done = (): void => settle(reading);
      reading.then(done, done);
    })
    .finally(() => watch.stop());
  return objectOf(received, input).then(
    ({ service = "" }) => String(service),
    () => "",
  );
}

function takeServiceRoute(
  context: CallContext,
  { lookup }: RouteTable,
  { route, target }: ServiceRoute,
  method: Method,
): undefined {
  const own = target.compiled(method);
  const { readiness } = context.services;
  // The phases so far, and the one that takes this choice, are the same in every list.
  const phases =
    readiness === undefined || method.kind === "unary"
      ? own.phases
      : own.phases.toSpliced(context.phases.length, 0, endWatchAtClose(readiness, method));
  const compiled: CompiledRoute = { ...own, phases };
  context.route = route;
  context.routeId = route.id;
  context.choice = {
    target: { methodAt: () => method, targetsOf: () => undefined, compiled: () => compiled },
    parameters: new Parameters(context, undefined, lookup),
    lookup,
  };
}

/** The backend's watch knows nothing of our shutdown, which its callers must hear of, and which it would hold up. */
function endWatchAtClose(readiness: Readiness, { output }: Method): Phase {
  async function* untilClosing(messages: AsyncIterable<Message>, context: CallContext): AsyncGenerator<Message> {
    const iterator = messages[Symbol.asyncIterator]();
    let interrupt = (): void => undefined;
    const stop = readiness.watch(() => readiness.isClosing && interrupt());
    try {
      while (!readiness.isClosing) {
        const next = await new Promise<IteratorResult<Message> | undefined>((resolve, reject) => {
          interrupt = (): void => resolve(undefined);
          iterator.next().then(resolve, reject);
        });
        if (next?.done) return;
        if (next !== undefined) yield next.value;
      }
      yield messageOfObject({ status: "NOT_SERVING" }, output, context.streamAccepts);
      // Only a failure ends the backend's stream too. It is no one's fault, so it is logged as a backend's own answer is.
      throw grpcError("UNAVAILABLE", "the gateway is closing", { fault: "gateway", relayed: true });
    } finally {
      stop();
      iterator.return?.().catch(() => undefined);
    }
  }
  return {
    name: "endWatchAtClose",
    response(context: CallContext): Reply | undefined {
      const { outcome } = context;
      if (outcome instanceof BridgeError || outcome?.kind !== "stream") return undefined;
      return { ...outcome, messages: untilClosing(outcome.messages, context) };
    },
  };
}
