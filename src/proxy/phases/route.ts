import { type BridgeError, DEFAULT_STREAM_IDLE_MS, Workspace } from "../../../codecs/core/index.ts";
import { decompress, jsonSerializer } from "../../../codecs/formats/index.ts";
import type { Eventually } from "../../../codecs/util/index.ts";
import type { ParameterLookup } from "../../api/extension.ts";
import type { ListenerPlan } from "../../config/listeners.ts";
import type { Coverage, CoveredCall } from "../../router/coverage.ts";
import type { RouteGroup } from "../../router/group.ts";
import { headIsGet } from "../../router/head.ts";
import { hasForm, Parameters, type Source } from "../../router/parameters.ts";
import type { Route, Target } from "../../router/route.ts";
import { type Router, verbOf } from "../../router/router.ts";
import type { Weighted } from "../../router/target.ts";
import { chooseTarget, rewrittenPath } from "../../router/target.ts";
import type { Method } from "../../schema/methods.ts";
import { type GrpcServices, healthMethodAt, isReflection } from "../../services/grpc-services.ts";
import { bufferBody, bufferMessage, bufferUntilMethod } from "../buffering.ts";
import type { CallContext, Outcome } from "../context.ts";
import type { PathCheck } from "../path-check.ts";
import type { Phase, PhaseHook } from "../phase.ts";
import type { RouteHandler } from "../route-handler.ts";
import { serverOptions } from "./final-recipient.ts";
import { routeHealth } from "./health.ts";
import { noRouteError, tlsRedirect, tlsRequiredError } from "./route-refusals.ts";

export interface CompiledRoute {
  readonly handler: RouteHandler;
  readonly phases: readonly Phase[];
  /** Not a phase, since it leads to every route, and a long stream keeps its phases. */
  readonly checkPath: PathCheck | undefined;
  /** One of its plugins is a guard. */
  readonly isGuarded: boolean;
}

/** One target of one route on one listener, which compiles each of its methods on that method's first call. */
export interface RouteTarget {
  methodAt(path: string): Method | undefined;
  /** The method's own targets, if its policy has some. */
  targetsOf(method: Method | undefined): Weighted | undefined;
  compiled(method: Method | undefined, service?: string): CompiledRoute;
}

/** One generation's routes, as the route phase sees them. */
export interface RouteTable {
  readonly coverage: Coverage;
  readonly lookup: ParameterLookup | undefined;
  /** A client's routes are still to come, by reflection. */
  readonly awaitsSchema: boolean;
  /** A client has gRPC's health service, and no schema that would say which services it has. */
  readonly relaysHealth: boolean;
  routerFor(listener: ListenerPlan): Router;
  grpcServicesFor(listener: ListenerPlan): GrpcServices;
  targetOf(route: Route, target: Target, listener: ListenerPlan): RouteTarget;
  /** The phases that show a refusal to the modules' `onError`. Undefined if no module has a handler. */
  refusalPhases(listener: ListenerPlan, answer: PhaseHook): readonly Phase[] | undefined;
  openApiPhases(listener: ListenerPlan): readonly Phase[];
  /** The phases that put one of the gateway's own answers behind the global plugins. */
  globalPhases(listener: ListenerPlan, answer: PhaseHook): readonly Phase[];
}

/** What the route phase hands to the next one. */
export interface RouteChoice {
  readonly target: RouteTarget;
  readonly parameters: Parameters;
  readonly lookup: ParameterLookup | undefined;
}

/** Finds the route and the target, with what covering routes decide and lend, and rewrites the path. */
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

/**
 * Names the method that the path, the alias or the REST rule stands for, and gives the call the phases of that route
 * and method. So the method's policy holds at every door, and is known before any plugin runs.
 */
export const resolveMethod: Phase = {
  name: "resolveMethod",
  request(context: CallContext): Eventually<Outcome | undefined> {
    const { choice } = context;
    if (choice === undefined) return undefined;
    context.choice = undefined;
    const { target, parameters, lookup } = choice;
    const method = target.methodAt(context.path);
    const own = target.targetsOf(method);
    if (own === undefined) return adopt(context, target.compiled(method));
    const choose = (given: Parameters): Outcome | undefined =>
      adopt(context, target.compiled(method, chooseTarget(own, given).service));
    if (own.entry.hash_key === undefined || parameters.hasBody || !hasForm(context)) return choose(parameters);
    return bodyForRules(context).then((body) => choose(new Parameters(context, body, lookup)));
  },
};

function adopt(context: CallContext, { handler, phases, checkPath }: CompiledRoute): Outcome | undefined {
  // A call that ended while its body was read has been logged, and must take no place in a limiter or a gauge.
  if (context.hasEnded) return context.lifetime.reason;
  context.handler = handler;
  context.method = handler.method;
  context.phases = phases;
  if (handler.route.entry.rest !== undefined) context.downstream.onRestRule?.();
  return checkPath?.(context);
}

function findRoute(context: CallContext, table: RouteTable): Eventually<Outcome | undefined> {
  const { listener } = context;
  if (context.path === listener.entry.openapi && context.capabilities.plainHttp) {
    context.phases = table.openApiPhases(listener);
    return undefined;
  }
  if (context.verb === "OPTIONS" && context.downstream.http?.url === "*") return serverOptions();
  const router = table.routerFor(listener);
  if (context.verb !== "POST" && verbOf(context) === "HEAD") takeHeadAsGet(context, router, table.coverage);
  const group = router.find(context);
  const asksSchema = isReflection(context.path) && !table.grpcServicesFor(listener).relaysReflection;
  if (asksSchema || group === undefined || group === router.fallback) {
    const idleMs = (listener.profile.readsIdleTime && listener.entry.idletime) || undefined;
    const health = healthMethodAt(context.path);
    if (health !== undefined) return routeHealth(context, table, health, idleMs ?? DEFAULT_STREAM_IDLE_MS);
    const services = table.grpcServicesFor(listener);
    if (asksSchema && listener.profile.hidesRestricted && services.has(context.path)) {
      context.phases = table.globalPhases(listener, (call) => services.serve(call.downstream, idleMs));
      return undefined;
    }
    const served = services.serve(context, idleMs);
    if (served !== undefined) return served;
  }
  const readsBody =
    group !== undefined &&
    group.only === undefined &&
    routesByBody(context, group.candidates(context.host, verbOf(context)));
  if (!readsBody) return chooseRoute(context, table, router, group, undefined);
  return bodyForRules(context).then((body) => chooseRoute(context, table, router, group, body));
}

/** A preflight that asks about a HEAD is matched as that HEAD would be. */
function takeHeadAsGet(context: CallContext, router: Router, coverage: Coverage): void {
  if (!context.isPlainRequest || !headIsGet(context, router, coverage)) return;
  if (context.verb === "HEAD") context.verb = "GET";
  else context.askedVerb = "GET";
}

function chooseRoute(
  context: CallContext,
  table: RouteTable,
  router: Router,
  group: RouteGroup | undefined,
  body: Buffer | undefined,
): Eventually<Outcome | undefined> {
  const parameters = new Parameters(context, body, table.lookup);
  const winner = group?.only ?? group?.choose(context.host, verbOf(context), parameters);
  if (winner === undefined) return refuse(context, table, noRouteError(context, router, table.awaitsSchema));
  const covered = table.coverage.of(winner, context, router);
  if (covered === undefined) return takeRoute(context, table, winner, parameters);
  return takeCoveredRoute(context, table, covered, parameters);
}

function takeCoveredRoute(
  context: CallContext,
  table: RouteTable,
  { exposed, covering }: CoveredCall,
  parameters: Parameters,
): Eventually<Outcome | undefined> {
  const take = (given: Parameters): Outcome | undefined =>
    takeRoute(context, table, covering.apply(exposed, context, given), given);
  if (parameters.hasBody || !routesByBody(context, covering.routes)) return take(parameters);
  return bodyForRules(context).then((read) => take(new Parameters(context, read, table.lookup)));
}

function takeRoute(
  context: CallContext,
  table: RouteTable,
  chosen: Route,
  parameters: Parameters,
): Outcome | undefined {
  context.route = chosen;
  context.routeId = chosen.id;
  if (chosen.entry.https_only && !(context.http ?? context.peer).secure)
    return tlsRedirect(context, chosen) ?? refuse(context, table, tlsRequiredError(chosen));
  const written = chooseTarget(chosen, parameters);
  const target = table.targetOf(chosen, written, context.listener);
  context.choice = { target, parameters, lookup: table.lookup };
  if (written.strip || written.rewrite !== "") {
    const isRpc = !context.capabilities.plainHttp || target.methodAt(context.path) !== undefined;
    context.path = rewrittenPath(chosen, written, context, isRpc);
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
function routesByBody(context: CallContext, routes: readonly Route[]): boolean {
  for (const { rule, entry } of routes) {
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
      new Workspace(context.lifetime),
    );
    return serializer === jsonSerializer || hasForm(context) ? bytes : undefined;
  } catch {
    // An unreadable body has no parameters. Whether that fails the call is for its route to find out.
    return undefined;
  }
}
