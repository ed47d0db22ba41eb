import { type BridgeError, badRequest, type Routable } from "../../codecs/core/index.ts";
import { lazy } from "../../codecs/util/index.ts";
import type { ClientPlan } from "../config/clients.ts";
import { policyOf, restrictsMethods } from "../config/method-policy.ts";
import type { Chains } from "../plugins/engine/chains.ts";
import type { Step } from "../plugins/engine/step.ts";
import { CaselessRouter, candidatesIn, foldCase } from "../router/caseless-router.ts";
import { type MethodTarget, ownerOf } from "../router/method-target.ts";
import { keyOf } from "../router/path-key.ts";
import { isUnusual, readingsOf } from "../router/path-readings.ts";
import type { Route } from "../router/route.ts";
import type { Router } from "../router/router.ts";
import type { Method } from "../schema/methods.ts";
import type { CallContext } from "./context.ts";
import {
  isUnsafeToPreserve,
  literalReadingOf,
  otherSpellingsOf,
  preservedPathOf,
  spellingOf,
} from "./preserved-path.ts";

/** Gives the refusal of a call whose path a backend could read as one that has other guards. */
export type PathCheck = (context: CallContext) => BridgeError | undefined;

const GUARDED_READING = "a backend could read this path as another, which is guarded; write the path plainly";

/** What one route's calls have passed, and where they go. */
interface PassedRoute extends MethodTarget {
  readonly chain: readonly Step[];
}

/** Makes the path checks for the routes of one router. */
export class PathChecks {
  private readonly router: Router;
  private readonly chains: Chains;
  private readonly clients: ReadonlyMap<string, ClientPlan>;
  private readonly guards: readonly Step[];
  private readonly caseless: () => CaselessRouter;
  /** Whether a path in lower case can be another spelling of some route's. */
  private readonly hasCapitals: () => boolean;
  /** Whether a path with no final slash can be another spelling of some template's. */
  private readonly hasFinalSlashes: () => boolean;
  private readonly guardsByRoute: Map<Route, readonly Step[]> = new Map();
  private readonly methodsByClient: Map<string, ReadonlyMap<string, Method>> = new Map();

  constructor(router: Router, chains: Chains, clients: ReadonlyMap<string, ClientPlan>) {
    this.router = router;
    this.chains = chains;
    this.clients = clients;
    this.guards = chains.all.filter(({ guards }) => guards);
    this.caseless = lazy(() => new CaselessRouter(router.routes));
    this.hasCapitals = lazy(() => router.routes.some(({ label }) => label !== foldCase(label)));
    this.hasFinalSlashes = lazy(() => router.routes.some(needsFinalSlash));
  }

  /** Undefined if there is nothing to check. */
  of(target: MethodTarget, method: Method | undefined, chain: readonly Step[]): PathCheck | undefined {
    const checkGuards = this.guardCheckOf(target, method, chain);
    const { route, client } = target;
    if (route.entry.rest !== undefined) {
      const keepsSlashes = route.matcher.kind === "template" && route.matcher.template.segments.includes("**");
      if (!keepsSlashes || this.guards.every((guard) => chain.includes(guard))) return checkGuards;
      return (context) => this.checkBoundSlashes(context, chain) ?? checkGuards?.(context);
    }
    if (!route.entry.preserve_path || client.back.relaysTo === undefined) return checkGuards;
    return (context) => this.preserve(context) ?? checkGuards?.(context);
  }

  /** A rule's `**` gives the backend `a//open/x`, which is not a name under an open route for `a/open/`. */
  private checkBoundSlashes(context: CallContext, chain: readonly Step[]): BridgeError | undefined {
    const [bound] = otherSpellingsOf(context);
    if (bound === undefined) return undefined;
    const taken = candidatesIn(this.router, requestAt(context, context.originalPath));
    const isGuarded = candidatesIn(this.router, requestAt(context, bound)).some(
      (other) => !taken.includes(other) && this.guardsOf(other).some((guard) => !chain.includes(guard)),
    );
    return isGuarded ? badRequest(GUARDED_READING) : undefined;
  }

  /** Notes the caller's spelling for the backend, if the same routes take it when it is read literally. */
  private preserve(context: CallContext): BridgeError | undefined {
    const sent = spellingOf(context);
    if (sent === undefined) return undefined;
    const preserved = preservedPathOf(context, sent);
    const taken = candidatesIn(this.router, requestAt(context, context.originalPath));
    const literal = candidatesIn(this.router, requestAt(context, literalReadingOf(sent)));
    const isSame = taken.length === literal.length && taken.every((each, index) => each === literal[index]);
    if (!isSame || isUnsafeToPreserve(sent, preserved))
      return badRequest("a backend could read this path as another route's; write the path plainly");
    context.spelling = { sent, routed: context.path, preserved };
    return undefined;
  }

  /** Undefined if the backend is sent a method's name and no path, or these calls pass every guard that there is. */
  private guardCheckOf(
    target: MethodTarget,
    method: Method | undefined,
    chain: readonly Step[],
  ): PathCheck | undefined {
    const { back } = target.client;
    if (back.raw !== undefined || (method !== undefined && back.relaysTo !== "web")) return undefined;
    // Other backends are never sent an unknown name once their methods have a policy.
    const guardsMethods = back.relaysTo === "web" && restrictsMethods(target.owner.entry);
    if (!guardsMethods && this.guards.every((guard) => chain.includes(guard))) return undefined;
    const passed = { ...target, chain };
    return (context) => {
      const { originalPath: path } = context;
      if (!path.startsWith("/")) return undefined;
      if (context.verb === "HEAD" && !namesVerbs(target.route) && this.meetsOtherGuards(context, passed, "GET"))
        return badRequest("a backend answers HEAD as it does GET, which is guarded at this path; send a GET");
      const mayDifferInCase = (): boolean =>
        /[A-Z]|\/$/.test(path) || guardsMethods || this.hasCapitals() || this.hasFinalSlashes();
      // The names of RPCs are full of capitals, and no RPC server ignores their case.
      if (!isUnusual(path) && (back.relaysTo === undefined || !mayDifferInCase())) return undefined;
      const isAmbiguous =
        this.meetsOtherGuards(context, passed, context.verb) ||
        leavesRewrite(context, target.route) ||
        (guardsMethods && this.namesOtherMethod(context.spelling?.preserved ?? context.path, passed));
      return isAmbiguous ? badRequest(GUARDED_READING) : undefined;
    };
  }

  private meetsOtherGuards(context: CallContext, { route, chain }: PassedRoute, verb: string): boolean {
    const { originalPath, spelling } = context;
    const at = (path: string): Routable => ({ ...requestAt(context, path), verb });
    const taken = candidatesIn(this.router, requestAt(context, originalPath));
    const isOwn = (other: Route): boolean => other === route || taken.includes(other);
    // A reading changes nothing if the route that was taken is among the best for it.
    const isGuarded = (routes: readonly Route[]): boolean =>
      !routes.some((other) => isOwn(other) && other.exposedBy === routes[0]?.exposedBy) &&
      routes.some((other) => !isOwn(other) && this.guardsOf(other).some((guard) => !chain.includes(guard)));
    const readings = isUnusual(originalPath) ? readingsOf(spelling?.sent ?? originalPath) : [originalPath];
    if (readings === undefined) return true;
    // Express reads a path literally, and in any letter case.
    if (spelling && isGuarded(this.caseless().candidates(at(literalReadingOf(spelling.sent))))) return true;
    for (const path of readings) {
      if (path !== originalPath && isGuarded(candidatesIn(this.router, at(path)))) return true;
      if (isGuarded(this.caseless().candidates(at(path)))) return true;
      // Many frameworks serve `/a` as `/a/`. A route that names the whole path tells the two apart.
      const mayLackSlash = !path.endsWith("/") && !namesWholePath(route) && this.hasFinalSlashes();
      if (
        mayLackSlash &&
        isGuarded(
          this.caseless()
            .candidates(at(`${path}/`))
            .filter(needsFinalSlash),
        )
      )
        return true;
      if (path.length < 2 || !path.endsWith("/")) continue;
      // Many frameworks serve `/a/` as `/a`. A prefix that has `/a` under it has `/a/` too, and was tried above.
      const whole = this.caseless().candidates(at(path.slice(0, -1)));
      if (!isOwnPrefix(route, path) && isGuarded(whole.filter(namesWholePath))) return true;
    }
    return false;
  }

  /** A web service has its methods' paths among its others, which pass through. */
  private namesOtherMethod(path: string, passed: PassedRoute): boolean {
    const { owner, method: called, chain } = passed;
    const methods =
      this.methodsByClient.get(owner.name) ??
      new Map([...(owner.schema?.methodsByName ?? [])].map(([name, method]) => [foldCase(name), method]));
    this.methodsByClient.set(owner.name, methods);
    return [...(readingsOf(path) ?? [])].some((reading) => {
      const method = methods.get(foldCase(keyOf(reading)).replace(/(?<=.)\/$/, ""));
      if (method === undefined || method === called) return false;
      const policy = policyOf(owner, method);
      return (
        policy.hidden || this.chains.of({ ...passed, policy }).some((step) => step.guards && !chain.includes(step))
      );
    });
  }

  private guardsOf(route: Route): readonly Step[] {
    let guards = this.guardsByRoute.get(route);
    if (guards === undefined) {
      guards = route.targets.flatMap((target) => {
        const owner = ownerOf(route, target, this.clients);
        return this.chains.of({ route, owner, policy: policyOf(owner, route.method) }).filter((step) => step.guards);
      });
      this.guardsByRoute.set(route, guards);
    }
    return guards;
  }
}

function requestAt({ host, verb, query, headers, peer, capabilities }: CallContext, path: string): Routable {
  return { path, host, verb, query, headers, peer, capabilities };
}

function namesWholePath({ matcher }: Route): boolean {
  return matcher.kind === "exact" || matcher.kind === "template" || matcher.kind === "pattern";
}

function needsFinalSlash({ matcher }: Route): boolean {
  return matcher.kind === "template" && matcher.template.segments.at(-1) === "";
}

/** Such a route takes a HEAD because its author has said so. */
function namesVerbs({ verbs, matcher }: Route): boolean {
  return verbs.length > 0 || (matcher.kind === "match" && matcher.attributes.verbs.length > 0);
}

/** With routes for both `/a` and `/a/`, the configuration itself tells the two apart. */
function isOwnPrefix({ matcher }: Route, path: string): boolean {
  return "key" in matcher && matcher.key === keyOf(path);
}

/** Outside the folder that a route rewrites to, the backend's paths are unknown to the router, and may be guarded. */
function leavesRewrite({ path, originalPath, spelling }: CallContext, { targets }: Route): boolean {
  if (path === originalPath || !isUnusual(path)) return false;
  const folder = targets.find(({ rewrite }) => rewrite.endsWith("/") && path.startsWith(rewrite))?.rewrite;
  if (folder === undefined) return false;
  const readings = readingsOf(spelling?.preserved ?? path);
  return readings === undefined || [...readings].some((reading) => !`${reading}/`.startsWith(folder));
}
