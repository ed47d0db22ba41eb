import type { Call, Reply } from "../../codecs/call.ts";
import type { BridgeError } from "../../codecs/error.ts";
import type { ListenerPlan } from "../config/listeners.ts";
import { Gate, overloaded } from "../observe/gate.ts";
import type { Observer } from "../observe/observer.ts";
import { Passage } from "../observe/passage.ts";
import { nameOfRoute, trafficFilter } from "../observe/snapshot.ts";
import type { Route } from "../router/route.ts";
import type { Plan } from "../server/plan.ts";
import type { FailureLog } from "./failures.ts";
import type { Serve, Table } from "./table.ts";

const DEFAULT_MAX_CALLS = 20_000;
const DEFAULT_MAX_PENDING_BYTES: number = 256 * 2 ** 20;
const TOO_MANY_CONNECTIONS: BridgeError = overloaded(
  "the gateway has too many connections",
  "max_cons or max_cons_per_ip of the listener",
);

/** What every call meets first: the limits on load and, if anyone is looking, the counters. It outlives reloads. */
export class Reception {
  readonly gate: Gate = new Gate("the gateway", "the server");
  private clientGates: Map<string, Gate> = new Map();
  private readonly failures: FailureLog;
  private readonly observer: Observer | undefined;

  constructor(failures: FailureLog, observer: Observer | undefined) {
    this.failures = failures;
    this.observer = observer;
  }

  adopt({ configuration: { server }, listeners, clients, router }: Plan): void {
    const largestRequests = listeners.map(({ options }) => 2 * options.maxRequestBytes);
    this.gate.maxCalls = server?.max_calls ?? DEFAULT_MAX_CALLS;
    this.gate.maxBytes = server?.max_pending_bytes ?? Math.max(DEFAULT_MAX_PENDING_BYTES, ...largestRequests);
    const earlier = this.clientGates;
    this.clientGates = new Map();
    for (const { name, entry } of clients.values()) {
      if (entry.max_calls === undefined && entry.max_pending_bytes === undefined) continue;
      const gate = earlier.get(name) ?? new Gate("the backend", `the client ${name}`);
      gate.maxCalls = entry.max_calls ?? Number.POSITIVE_INFINITY;
      gate.maxBytes = entry.max_pending_bytes ?? Number.POSITIVE_INFINITY;
      this.clientGates.set(name, gate);
    }
    this.observer?.traffic.retain(trafficFilter(router));
  }

  receive(call: Call, listener: ListenerPlan, table: Table): Promise<Reply> {
    const passage = new Passage(call, this.observer?.traffic);
    const refusal = call.peer.surplus ? TOO_MANY_CONNECTIONS : passage.enter(this.gate);
    const replying =
      refusal === undefined ? table.handle(call, listener) : this.refuse(call, undefined, call.path, refusal);
    // Such a call ends as it is answered, which frees its place without another promise.
    const endsAtOnce = this.observer === undefined && call.http === undefined && call.mode === "unary";
    return endsAtOnce ? replying : passage.follow(replying);
  }

  /** Wraps the calls of one route and client, if there is anything to do for them. */
  observe(serve: Serve, route: Route, client: string): Serve {
    const gate = this.clientGates.get(client);
    const traffic = this.observer?.traffic.of(nameOfRoute(route), client);
    const tracing = this.observer?.tracing;
    if (gate === undefined && traffic === undefined) return serve;
    return (call, originalPath) => {
      const passage = Passage.awaitingRoute(call);
      if (passage === undefined) return serve(call, originalPath);
      if (traffic !== undefined) passage.takeRoute(traffic);
      const traced = tracing && traffic ? tracing.trace(call, passage, traffic) : call;
      const refusal = gate && passage.enter(gate);
      return refusal === undefined ? serve(traced, originalPath) : this.refuse(call, route, originalPath, refusal);
    };
  }

  private refuse(call: Call, route: Route | undefined, path: string, refusal: BridgeError): Promise<never> {
    this.failures.record(call, route, path, refusal);
    return rejectionWith(refusal);
  }
}

/** Node tracks each new rejected promise until it is handled, which would cost more than the rest of a refusal. */
const rejections: WeakMap<BridgeError, Promise<never>> = new WeakMap();

function rejectionWith(refusal: BridgeError): Promise<never> {
  let rejection = rejections.get(refusal);
  if (rejection === undefined) {
    rejection = Promise.reject(refusal);
    rejections.set(refusal, rejection);
  }
  return rejection;
}
