import type { Routable } from "../../codecs/core/index.ts";
import { Parameters } from "../router/parameters.ts";
import type { Route } from "../router/route.ts";
import type { Router } from "../router/router.ts";
import { chooseTarget, rewrittenPath } from "../router/target.ts";
import type { CallContext } from "./context.ts";
import type { RouteTable, RouteTarget } from "./phases/route.ts";

/** Where a caller's calls of one gRPC service would go. */
export interface ServiceRoute {
  readonly route: Route;
  readonly target: RouteTarget;
  /** Only the backend knows the service, and it may be asked about it by the caller's name for it. */
  readonly asksBackend: boolean;
}

const SERVICE_NAME: RegExp = /^\w[\w.]{0,255}$/;
const METHOD_PATH: RegExp = /^\/([\w.]+)\/\w+$/;
/** Stands for whichever method a caller will name. */
const ANY_METHOD = "_";

const exactPaths: WeakMap<Router, ReadonlyMap<string, readonly string[]>> = new WeakMap();

/** Finds a written route that takes this caller's calls of a service to a backend that may have it. */
export function serviceRouteOf(service: string, call: CallContext, table: RouteTable): ServiceRoute | undefined {
  if (!SERVICE_NAME.test(service)) return undefined;
  const router = table.routerFor(call.listener);
  const { host, query, headers, peer } = call;
  for (const path of [...(exactPathsOf(router).get(service) ?? []), `/${service}/${ANY_METHOD}`]) {
    const found = routeAt({ path, verb: "POST", host, query, headers, peer }, service, call, table);
    if (found !== undefined) return found;
  }
  return undefined;
}

function routeAt(request: Routable, service: string, call: CallContext, table: RouteTable): ServiceRoute | undefined {
  const parameters = new Parameters(request, undefined, table.lookup);
  const route = table.routerFor(call.listener).find(request)?.choose(request.host, request.verb, parameters);
  if (route === undefined) return undefined;
  const written = chooseTarget(route, parameters);
  const target = table.targetOf(route, written, call.listener);
  const { handler, isGuarded } = target.compiled(undefined);
  const { schema, back } = handler.client;
  const path = rewrittenPath(route, written, request, true);
  if (schema !== undefined) {
    const folder = path.slice(0, -ANY_METHOD.length);
    const isAny = request.path === `/${service}/${ANY_METHOD}` && path.endsWith(`/${ANY_METHOD}`);
    const methods =
      isAny && route.entry.rpc === undefined
        ? schema.methods.filter((method) => method.path.startsWith(folder))
        : [target.methodAt(path)];
    // A service whose methods are all hidden must look like one that does not exist.
    const isVisible = methods.some((method) => method && target.compiled(method).handler.method);
    return isVisible ? { route, target, asksBackend: false } : undefined;
  }
  // A web site behind a catch-all route has pages, and no services.
  if (back.relaysTo === "web" && route.matcher.kind === "fallback") return undefined;
  const isBarred = isGuarded || (route.entry.https_only === true && !(call.http ?? call.peer).secure);
  return { route, target, asksBackend: back.hasGrpcServices === true && !isBarred && path === request.path };
}

/** The paths of the written routes that each take one method, by its service. */
function exactPathsOf(router: Router): ReadonlyMap<string, readonly string[]> {
  const known = exactPaths.get(router);
  if (known !== undefined) return known;
  const byService = new Map<string, string[]>();
  for (const { matcher, exposedBy } of router.routes) {
    const [path, service] =
      (matcher.kind === "exact" && exposedBy === undefined && METHOD_PATH.exec(matcher.key)) || [];
    if (path !== undefined && service !== undefined && byService.get(service)?.push(path) === undefined)
      byService.set(service, [path]);
  }
  exactPaths.set(router, byService);
  return byService;
}
