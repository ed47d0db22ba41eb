import { type Call, httpReply, type Reply } from "../../codecs/call.ts";
import { expand } from "../../codecs/convert.ts";
import { BridgeError } from "../../codecs/error.ts";
import { percentEncodeUnprintable } from "../../codecs/http/percent.ts";
import { shorten } from "../../codecs/json/field-error.ts";
import { jsonSerializer } from "../../codecs/json/serializer.ts";
import type { Context, Transport } from "../../codecs/protocol.ts";
import { Code } from "../../codecs/status.ts";
import type { ClientPlan } from "../config/clients.ts";
import type { ListenerPlan } from "../config/listeners.ts";
import type { PluginHost } from "../plugins/host.ts";
import { runChain, type Step } from "../plugins/run.ts";
import type { Surroundings } from "../plugins/surroundings.ts";
import type { Group } from "../router/group.ts";
import { withoutPort } from "../router/hosts.ts";
import { hasForm, Parameters, type Source } from "../router/parameters.ts";
import type { Route, Target } from "../router/route.ts";
import { type Router, verbOf } from "../router/router.ts";
import { chooseTarget, rewrittenPath } from "../router/target.ts";
import type { Plan } from "../server/plan.ts";
import { GrpcServices } from "../services/grpc-services.ts";
import type { Readiness } from "../services/readiness.ts";
import type { Transports, Upstream } from "../upstream/transports.ts";
import { bodiesOf } from "./bodies.ts";
import { Destination } from "./destination.ts";
import type { FailureLog } from "./failures.ts";

/** For a body that must be read before its route, and so its own time limit, is known. */
const BODY_TIMEOUT_MS = 60_000;

/** Takes a routed call, whose path has been rewritten, through its plugins to its backend. */
export type Serve = (call: Call, originalPath: string) => Promise<Reply>;

/** What outlives a table. */
export interface TableParts {
  readonly transports: Transports;
  readonly failures: FailureLog;
  readonly plugins: PluginHost;
  readonly readiness?: Readiness;
  /** Wraps the calls of one route, client and listener, once. */
  readonly observe?: (serve: Serve, route: Route, client: ClientPlan, listener: ListenerPlan) => Serve;
}

interface Lane {
  readonly destination: Destination;
  readonly serve: Serve;
}

/** One generation of routes. A call keeps the table that it started on, whatever is reloaded meanwhile. */
export class Table {
  private readonly plan: Plan;
  private readonly context: Context;
  private readonly router: Router;
  private readonly upstreams: Map<string, Upstream>;
  private readonly services: GrpcServices;
  private readonly failures: FailureLog;
  /** Built on first use, so that a large table loads fast. */
  private readonly destinations: Map<ListenerPlan, Map<Target, Lane>> = new Map();
  private readonly observe: TableParts["observe"];
  private readonly awaitsSchema: boolean;

  constructor(plan: Plan, { transports, failures, plugins, readiness, observe }: TableParts) {
    const { router, clients } = plan;
    this.plan = plan;
    this.context = { formats: plan.registry, log: plugins.log };
    this.router = router;
    this.failures = failures;
    this.observe = observe;
    this.upstreams = new Map([...clients].map(([name, client]) => [name, transports.upstream(client, plan.lookup)]));
    this.services = new GrpcServices([...new Set(router.routes.flatMap(({ method }) => method ?? []))], readiness);
    this.awaitsSchema = [...clients.values()].some(
      ({ reflects, schema, entry }) => reflects && entry.expose && schema === undefined,
    );
  }

  select(client: string): Transport {
    return this.upstreamOf(client).select();
  }

  handle(call: Call, listener: ListenerPlan): Promise<Reply> {
    if (call.path === listener.entry.openapi && call.capabilities?.plainHttp) return this.describe(call, listener);
    const group = this.router.find(call);
    if (group === undefined || group === this.router.fallback) {
      const served = this.services.serve(
        call,
        (listener.profile.readsIdleTime && listener.entry.idletime) || undefined,
      );
      if (served !== undefined) return served;
    }
    if (
      group === undefined ||
      group.only !== undefined ||
      !needsBody(group.candidates(call.host, verbOf(call)), call)
    ) {
      return this.forward(call, listener, group, undefined);
    }
    return bodyOf(call, listener).then((body) => this.forward(call, listener, group, body));
  }

  private forward(
    call: Call,
    listener: ListenerPlan,
    group: Group | undefined,
    body: Buffer | undefined,
  ): Promise<Reply> {
    const parameters = new Parameters(call, body, this.plan.lookup);
    const route = group?.choose(call.host, verbOf(call), parameters);
    if (route === undefined) return this.refuse(call, listener, undefined, this.noRouteError(call));
    call.routeId = route.id;
    if (route.entry.https_only && !(call.http ?? call.peer).secure) return this.insistOnTls(call, listener, route);
    const target = chooseTarget(route, parameters);
    const { destination, serve } = this.laneOf(route, target, listener);
    const { path } = call;
    if (target.strip || target.rewrite !== "") {
      call.path = rewrittenPath(
        route,
        target,
        call,
        !call.capabilities?.plainHttp || destination.methodAt(path) !== undefined,
      );
    }
    return serve(call, path);
  }

  private laneOf(route: Route, target: Target, listener: ListenerPlan): Lane {
    const known = this.destinations.get(listener)?.get(target);
    if (known !== undefined) return known;
    const upstream = this.upstreamOf(target.service);
    const destination = new Destination(route, upstream, listener, this.failures);
    const { chains } = this.plan;
    const steps = [...chains.handlers, ...chains.of(route, target.service)];
    const direct: Serve = (call, originalPath) => destination.serve(call, originalPath);
    const around = {
      ...this.surroundings(route, listener, direct),
      client: upstream.client,
      methodAt: (path: string) => destination.methodAt(path),
      bodiesOf: (call: Call) => destination.bodiesOf(call),
    };
    const serve: Serve =
      steps.length === 0 ? direct : (call, originalPath) => runChain(steps, call, originalPath, around);
    const lane = { destination, serve: this.observe?.(serve, route, upstream.client, listener) ?? serve };
    this.destinations.set(listener, (this.destinations.get(listener) ?? new Map()).set(target, lane));
    return lane;
  }

  private surroundings(route: Route | undefined, listener: ListenerPlan, serve: Serve): Surroundings {
    return {
      route,
      listener,
      serve,
      client: undefined,
      context: this.context,
      lookup: this.plan.lookup,
      methodAt: () => undefined,
      bodiesOf: (call) => bodiesOf(call, false),
      handle: (call) => this.handle(call, listener),
      report: (call, originalPath, error) => this.failures.record(call, route, originalPath, error),
    };
  }

  private upstreamOf(client: string): Upstream {
    const upstream = this.upstreams.get(client);
    if (upstream === undefined) throw new Error("a plan's routes name only its clients");
    return upstream;
  }

  private noRouteError(call: Call): BridgeError {
    const path = call.path.length > 200 ? shorten(call.path) : call.path;
    const verbs = this.router.find(call) ? [] : this.router.findAll(call).flatMap((group) => [...(group.verbs ?? [])]);
    if (verbs.length > 0) {
      const allow = [...new Set(verbs)].join(", ");
      return new BridgeError(Code.NoRoute, `${path} takes ${allow}, not ${verbOf(call)}`, {
        fault: "caller",
        httpStatus: 405,
        httpHeaders: ["allow", allow],
      });
    }
    if (this.awaitsSchema)
      return new BridgeError(Code.NoInstance, "the backend has not told its methods yet", {
        fault: "backend",
        retryable: true,
      });
    return new BridgeError(Code.NoRoute, `no route matches ${path}`, { fault: "caller" });
  }

  private insistOnTls(call: Call, listener: ListenerPlan, route: Route): Promise<Reply> {
    const status = route.entry.https_redirect_status ?? 301;
    if (!call.capabilities?.plainHttp || status >= 400) {
      const options = {
        fault: "caller",
        status: "PERMISSION_DENIED",
        httpStatus: status >= 400 ? status : 403,
      } as const;
      return this.refuse(
        call,
        listener,
        route,
        new BridgeError(Code.Unauthenticated, "this route is served over TLS only", options),
      );
    }
    const query = call.query === "" ? "" : `?${call.query}`;
    const location = `https://${percentEncodeUnprintable(withoutPort(call.host)).replace(/[/\\@?#]/g, "")}${call.path}${query}`;
    return Promise.resolve(httpReply(status, ["location", location, "content-length", "0"]));
  }

  private refuse(call: Call, listener: ListenerPlan, route: Route | undefined, error: BridgeError): Promise<Reply> {
    this.failures.record(call, route, call.path, error);
    return this.answer(call, listener, route, [], () => Promise.reject(error));
  }

  private describe(call: Call, listener: ListenerPlan): Promise<Reply> {
    return this.answer(call, listener, undefined, this.plan.chains.global(), async () =>
      (await import("../generate/openapi/serve.ts")).openApiReply(call, this.plan, listener),
    );
  }

  private answer(
    call: Call,
    listener: ListenerPlan,
    route: Route | undefined,
    plugins: readonly Step[],
    serve: Serve,
  ): Promise<Reply> {
    const steps = [...this.plan.chains.handlers, ...plugins];
    return steps.length === 0
      ? serve(call, call.path)
      : runChain(steps, call, call.path, this.surroundings(route, listener, serve));
  }
}

/** A body is held for routing only if a rule or a `hash_key` can look into this kind of body. */
function needsBody(candidates: readonly Route[], call: Call): boolean {
  for (const { rule, entry } of candidates) {
    if (rule === undefined && entry.hash_key === undefined) continue;
    const sources: Source[] = [
      ...(rule?.conditions.map(({ source }) => source) ?? []),
      ...(entry.hash_key ? [entry.hash_key_in ?? "parameter"] : []),
    ];
    if (sources.includes("parameter") && hasForm(call) && entry.request_buffering !== false) return true;
    if (sources.includes("json") && call.mode !== "stream" && !call.capabilities?.streamsEveryCall) return true;
  }
  return false;
}

async function bodyOf(call: Call, listener: ListenerPlan): Promise<Buffer | undefined> {
  if (call.http !== undefined) {
    const lifts = call.lifetime.deadline === Number.POSITIVE_INFINITY;
    call.lifetime.limit(BODY_TIMEOUT_MS, Code.BudgetSpent);
    const body = await call.http.wholeBody();
    if (lifts) call.lifetime.lift();
    if (call.headers["content-encoding"] === undefined) return body;
  }
  try {
    const { bytes, serializer } = await expand(await call.message(), listener.options.maxRequestBytes);
    return serializer === jsonSerializer || hasForm(call) ? bytes : undefined;
  } catch {
    // It has no parameters, then. Whether it can be read at all is for its route to find out.
    return undefined;
  }
}
