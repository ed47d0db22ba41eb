import type { BridgeError } from "../../../codecs/core/index.ts";
import { decompress, jsonSerializer } from "../../../codecs/formats/index.ts";
import type { Eventually } from "../../../codecs/util/index.ts";
import type { ParameterLookup } from "../../api/extension.ts";
import type { ListenerPlan } from "../../config/listeners.ts";
import type { RouteGroup } from "../../router/group.ts";
import { hasForm, Parameters, type Source } from "../../router/parameters.ts";
import type { Route, Target } from "../../router/route.ts";
import { type Router, verbOf } from "../../router/router.ts";
import { chooseTarget, rewrittenPath } from "../../router/target.ts";
import type { GrpcServices } from "../../services/grpc-services.ts";
import { bufferBody, bufferMessage, bufferUntilMethod } from "../buffering.ts";
import type { CallContext, Outcome } from "../context.ts";
import type { Phase, PhaseHook, RouteParts } from "../phase.ts";
import type { RouteHandler } from "../route-handler.ts";
import { noRouteError, tlsRedirect, tlsRequiredError } from "./route-refusals.ts";

export interface CompiledRoute {
  readonly handler: RouteHandler;
  readonly phases: readonly Phase[];
}

/** One generation's routes, as the route phase sees them. */
export interface RouteTable {
  readonly router: Router;
  readonly lookup: ParameterLookup | undefined;
  readonly grpcServices: GrpcServices;
  /** A client's routes are still to come, by reflection. */
  readonly awaitsSchema: boolean;
  compiledRoute(route: Route, target: Target, listener: ListenerPlan): CompiledRoute;
  /** The phases that show a refusal to the modules' `onError`. Undefined if no module has a handler. */
  refusalPhases(listener: ListenerPlan, answer: PhaseHook): readonly Phase[] | undefined;
  openApiPhases(listener: ListenerPlan): readonly Phase[];
}

/** Finds the route and the target, rewrites the path, and gives the call that route's phases. */
export const route: Phase = {
  name: "route",
  request(context: CallContext): Eventually<Outcome | undefined> {
    const { table, downstream } = context;
    if (table === undefined) throw new Error("a call is routed only once");
    context.table = undefined;
    if (downstream.readMethod === undefined) return findRoute(context, table);
    return bufferUntilMethod(context).then(() => {
      context.originalPath = downstream.path;
      context.path = downstream.path;
      return findRoute(context, table);
    });
  },
};

/** Names the method that the path, the alias or the REST rule stands for, so that all later phases know it. */
export function resolveMethod({ handler }: RouteParts): Phase | undefined {
  if (handler?.client.schema === undefined) return undefined;
  return {
    name: "resolveMethod",
    request(context: CallContext): undefined {
      context.method = handler.methodAt(context.path);
    },
  };
}

function findRoute(context: CallContext, table: RouteTable): Eventually<Outcome | undefined> {
  const { listener } = context;
  if (context.path === listener.entry.openapi && context.capabilities.plainHttp) {
    context.phases = table.openApiPhases(listener);
    return undefined;
  }
  const group = table.router.find(context);
  if (group === undefined || group === table.router.fallback) {
    const idleMs = (listener.profile.readsIdleTime && listener.entry.idletime) || undefined;
    const served = table.grpcServices.serve(context, idleMs);
    if (served !== undefined) return served;
  }
  if (group === undefined || group.only !== undefined || !routesByBody(context, group))
    return takeRoute(context, table, group, undefined);
  return bodyForRules(context).then((body) => takeRoute(context, table, group, body));
}

function takeRoute(
  context: CallContext,
  table: RouteTable,
  group: RouteGroup | undefined,
  body: Buffer | undefined,
): Outcome | undefined {
  // A call that ended while its body was read has been logged, and must take no place in a limiter or a gauge.
  if (context.hasEnded) return context.lifetime.reason;
  const parameters = new Parameters(context, body, table.lookup);
  const chosen = group?.only ?? group?.choose(context.host, verbOf(context), parameters);
  if (chosen === undefined) return refuse(context, table, noRouteError(context, table.router, table.awaitsSchema));
  context.route = chosen;
  context.routeId = chosen.id;
  if (chosen.entry.https_only && !(context.http ?? context.peer).secure)
    return tlsRedirect(context, chosen) ?? refuse(context, table, tlsRequiredError(chosen));
  const target = chooseTarget(chosen, parameters);
  const { handler, phases } = table.compiledRoute(chosen, target, context.listener);
  context.handler = handler;
  context.phases = phases;
  if (target.strip || target.rewrite !== "") {
    const isRpc = !context.capabilities.plainHttp || handler.methodAt(context.path) !== undefined;
    context.path = rewrittenPath(chosen, target, context, isRpc);
  }
  return undefined;
}

function refuse(context: CallContext, table: RouteTable, error: BridgeError): BridgeError | undefined {
  const phases = table.refusalPhases(context.listener, answering(error));
  if (phases === undefined) return error;
  context.phases = phases;
  return undefined;
}

function answering(error: BridgeError): PhaseHook {
  return () => error;
}

/** A body is buffered for routing only if a rule or a `hash_key` can look into this kind of body. */
function routesByBody(context: CallContext, group: RouteGroup): boolean {
  for (const { rule, entry } of group.candidates(context.host, verbOf(context))) {
    if (rule === undefined && entry.hash_key === undefined) continue;
    const sources: Source[] = [
      ...(rule?.conditions.map(({ source }) => source) ?? []),
      ...(entry.hash_key ? [entry.hash_key_in ?? "parameter"] : []),
    ];
    if (sources.includes("parameter") && hasForm(context) && entry.request_buffering !== false) return true;
    if (sources.includes("json") && context.mode !== "stream" && !context.capabilities.streamsEveryCall) return true;
  }
  return false;
}

async function bodyForRules(context: CallContext): Promise<Buffer | undefined> {
  // Where the body names the method, the message is only a part of it.
  if (context.http !== undefined && context.downstream.readMethod === undefined) {
    const body = await bufferBody(context);
    if (context.headers["content-encoding"] === undefined) return body;
  }
  try {
    const { bytes, serializer } = await decompress(
      await bufferMessage(context),
      context.listener.options.maxRequestBytes,
    );
    return serializer === jsonSerializer || hasForm(context) ? bytes : undefined;
  } catch {
    // An unreadable body has no parameters. Whether that fails the call is for its route to find out.
    return undefined;
  }
}
