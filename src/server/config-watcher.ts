import { formatAddress } from "../../codecs/net/address.ts";
import type { Log } from "../../codecs/protocol.ts";
import { formatProblem, type Problems, sorted } from "../files/problems.ts";
import { type NamedAddress, Registrar } from "../upstream/registrar.ts";
import { RouteWatcher } from "../upstream/route-watcher.ts";
import { type BoundListener, successorsOf } from "./call-server.ts";
import { Watcher } from "./file-watcher.ts";
import type { Plan } from "./plan.ts";

/** One reading of the configuration. */
export interface Reading {
  readonly problems: Problems;
  /** When it began, as from `Date.now()`. */
  readonly since: number;
}

/** Does what is done once for a gateway, however many workers it has: watching its sources, and telling of it. */
export class Steward {
  private readonly log: Log;
  private readonly watcher: Watcher;
  private readonly routeWatcher: RouteWatcher;
  private readonly registrar: Registrar;
  private readonly first: Reading;
  private readonly fixedPart: string;
  private announced: string = "";
  private closed: boolean = false;
  private pathsInUse: ReadonlySet<string>;

  constructor(log: Log, plan: Plan, first: Reading, reload: () => Promise<unknown>) {
    this.log = log;
    this.watcher = new Watcher(reload);
    this.routeWatcher = new RouteWatcher(log, reload);
    this.registrar = new Registrar(log);
    this.first = first;
    this.fixedPart = fixedPartOf(plan);
    this.pathsInUse = first.problems.pathsRead;
    this.logWarnings(first.problems);
  }

  started(plan: Plan, listeners: readonly BoundListener[]): void {
    this.announce(plan, listeners);
    this.routeWatcher.watch(plan.configuration);
    this.watcher.watch(this.pathsInUse, this.first.since);
    this.log.info({ routes: plan.router.routes.length }, "ready");
  }

  reloaded(plan: Plan, listeners: readonly BoundListener[], { problems, since }: Reading): void {
    if (successorsOf(listeners, plan).includes(undefined) || plan.listeners.length !== listeners.length) {
      this.log.warn(
        {},
        "a listener was added, removed or changed in more than its certificates, timeout, json and error_status; that takes a restart",
      );
    }
    if (fixedPartOf(plan) !== this.fixedPart)
      this.log.warn(
        {},
        "the admin port's address or tracing has changed, or workers was added or removed; that takes a restart",
      );
    this.pathsInUse = problems.pathsRead;
    this.logWarnings(problems);
    this.log.info({ routes: plan.router.routes.length }, "reloaded");
    this.watcher.watch(this.pathsInUse, since);
    this.routeWatcher.watch(plan.configuration);
  }

  failedToReload(cause: string, { problems, since }: Reading): void {
    this.log.error({}, `cannot reload, so the old configuration stays: ${cause}`);
    this.watcher.watch(new Set([...this.pathsInUse, ...problems.pathsRead]), since);
  }

  /** New workers take on all changes to the listeners. */
  async renewed(plan: Plan, listeners: readonly BoundListener[]): Promise<void> {
    if (this.announced !== JSON.stringify([plan.registrations, namedAddresses(listeners)])) {
      await this.registrar.deregister();
      if (!this.closed) this.announce(plan, listeners);
    }
    this.log.info({}, "workers replaced");
  }

  /** Resolves when the registries have been told. */
  close(): Promise<void> {
    this.closed = true;
    this.watcher.stop();
    this.routeWatcher.stop();
    return this.registrar.deregister();
  }

  private announce({ registrations }: Plan, listeners: readonly BoundListener[]): void {
    for (const { plan, address } of listeners)
      this.log.info(
        { protocol: plan.front.name, address: formatAddress(address), tls: plan.options.tls && true },
        "listening",
      );
    this.registrar.register(registrations, namedAddresses(listeners));
    this.announced = JSON.stringify([registrations, namedAddresses(listeners)]);
  }

  private logWarnings({ warnings }: Problems): void {
    for (const warning of sorted(warnings)) this.log.warn({}, formatProblem(warning));
  }
}

function namedAddresses(listeners: readonly BoundListener[]): NamedAddress[] {
  return listeners.map(({ plan, address }) => ({ name: plan.entry.name, address }));
}

/** Besides listeners, what a reload cannot change. */
function fixedPartOf({ operations: { admin, tracing, workers } }: Plan): string {
  return JSON.stringify([admin?.address, tracing, workers === undefined]);
}
