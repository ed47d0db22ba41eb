import { z } from "zod";
import { type Log, messageOf } from "../../../codecs/core/index.ts";
import type { PolarisAccess } from "../../config/polaris.ts";
import { Shared } from "../cluster/shared.ts";
import type { FeedState } from "../feeds/source.ts";
import { PolarisApi, PolarisCode, type PolarisResponse, responseOf } from "./api.ts";
import type { Channel, DiscoverRequest, RawReply } from "./channel.ts";

const RETRY_MS = { first: 100, longest: 2000 } as const;
/** Only a short reply is kept to compare the next with. Those that say "unchanged" are. */
const MAX_KEPT_REPLY_BYTES = 4096;
const MAX_REMEMBERED_WARNINGS = 10_000;

/** Says that a rule or an instance is passed over. */
export type Warn = (fields: object, message: string) => void;

/** One of the things that `Discover` tells about a service. */
export interface ResourceKind<Value> {
  readonly type: number;
  /** Also reads the answer for a service that Polaris does not know, which has nothing in it. */
  read(reply: PolarisResponse, warn: Warn): Value;
}

export interface ServiceName {
  readonly name: string;
  readonly namespace: string;
}

/** One kind of thing about one service, as last heard. */
interface Resource {
  readonly kind: ResourceKind<unknown>;
  readonly listeners: Set<() => void>;
  request: DiscoverRequest;
  lastReply: Buffer | undefined;
  state: FeedState<unknown>;
}

const revised = z.object({ service: z.object({ revision: z.string().nullish() }).nullish() });
const pollers: Shared<Poller> = new Shared(() => undefined);

/** Gives the poller of these servers, which all who ask for them share. It is let go of when the signal aborts. */
export function pollerOf(access: PolarisAccess, signal: AbortSignal, log: Log): Poller {
  const { servers, timeoutMs, token, periodMs } = access;
  const key = JSON.stringify([servers, timeoutMs, token, periodMs]);
  signal.addEventListener("abort", () => pollers.release(key));
  return pollers.acquire(key, () => new Poller(access, log));
}

/** Asks Polaris in rounds for all that the gateway follows there. Polaris never tells of a change by itself. */
export class Poller {
  private readonly api: PolarisApi;
  private readonly periodMs: number;
  private readonly log: Log;
  private readonly resources: Map<string, Resource> = new Map();
  /** Those that have never been asked for, which do not wait for the next round. */
  private readonly fresh: Set<Resource> = new Set();
  private readonly warned: Set<string> = new Set();
  private readonly stopper: AbortController = new AbortController();
  private wake: () => void = () => undefined;

  constructor(access: PolarisAccess, log: Log) {
    this.api = new PolarisApi(access);
    this.periodMs = access.periodMs;
    this.log = log;
    void this.run();
  }

  /** Calls `changed` after each change until the signal aborts. The result gives what is known at the time. */
  follow<Value>(
    kind: ResourceKind<Value>,
    { name, namespace }: ServiceName,
    changed: () => void,
    signal: AbortSignal,
  ): () => FeedState<Value> {
    const key = JSON.stringify([kind.type, namespace, name]);
    const request = { type: kind.type, service: { name, namespace, revision: "" } };
    const resource = this.resources.get(key) ?? {
      kind,
      listeners: new Set(),
      request,
      lastReply: undefined,
      state: {},
    };
    if (resource.listeners.size === 0) {
      this.resources.set(key, resource);
      this.fresh.add(resource);
      this.wake();
    }
    resource.listeners.add(changed);
    signal.addEventListener("abort", () => {
      if (!resource.listeners.delete(changed) || resource.listeners.size > 0) return;
      this.resources.delete(key);
      this.fresh.delete(resource);
    });
    // Each type has one kind, whose `read` has made the value.
    return () => resource.state as FeedState<Value>;
  }

  close(): void {
    this.stopper.abort();
    this.wake();
    this.api.close();
  }

  private async run(): Promise<void> {
    let dueAt = 0;
    let retryMs: number = RETRY_MS.first;
    for (;;) {
      await this.sleep(this.fresh.size > 0 ? 0 : dueAt - performance.now());
      if (this.stopper.signal.aborted) return;
      const isDue = this.fresh.size === 0 || performance.now() >= dueAt;
      const asked = [...(isDue ? this.resources.values() : this.fresh)];
      this.fresh.clear();
      if (asked.length === 0 || (await this.round(asked))) {
        if (isDue) [dueAt, retryMs] = [performance.now() + this.periodMs, RETRY_MS.first];
      } else {
        // The pause has jitter, or a fleet would return to a restarted registry in step.
        dueAt = performance.now() + retryMs * (0.5 + Math.random() / 2);
        retryMs = Math.min(retryMs * 2, RETRY_MS.longest);
      }
    }
  }

  /** Even when it is woken, it lets the running code end, so that all the services of one load come in one round. */
  private sleep(ms: number): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, Math.max(0, ms));
      if (ms > 0) timer.unref();
      this.wake = (): void => {
        clearTimeout(timer);
        resolve();
      };
    });
  }

  /** Resolves with whether a server has answered. */
  private async round(asked: readonly Resource[]): Promise<boolean> {
    const { signal } = this.stopper;
    const before = asked.map(({ state }) => state);
    let isAnswered = true;
    try {
      await this.api.ask((channel) => this.askOn(channel, asked), signal);
    } catch (thrown) {
      isAnswered = false;
      for (const resource of asked) fail(resource, messageOf(thrown));
    }
    // A listener hears once of all that a round has changed, so it never pairs new instances with old rules.
    const changed = asked.filter(({ state }, index) => state !== before[index]);
    for (const listener of new Set(changed.flatMap(({ listeners }) => [...listeners]))) {
      try {
        listener();
      } catch (thrown) {
        this.log.error({}, `cannot use what Polaris has sent: ${messageOf(thrown)}`);
      }
    }
    return isAnswered;
  }

  /** An error for one service is that service's. It is the server's if there is nothing else. */
  private async askOn(channel: Channel, asked: readonly Resource[]): Promise<void> {
    const requests = asked.map(({ request }) => request);
    const replies = await channel.discover(requests, this.stopper.signal);
    const errors = new Map<Resource, unknown>();
    for (const [index, resource] of asked.entries()) {
      try {
        this.take(resource, replies[index]);
      } catch (thrown) {
        errors.set(resource, thrown);
      }
    }
    if (errors.size === asked.length) throw errors.values().next().value;
    for (const [resource, thrown] of errors) fail(resource, `Polaris at ${channel.name}: ${messageOf(thrown)}`);
  }

  private take(resource: Resource, raw: RawReply | undefined): void {
    if (raw === undefined) throw new Error("the server has not answered");
    if (resource.lastReply?.equals(raw.bytes)) return;
    const { kind, request, state } = resource;
    const reply = responseOf("Discover", raw.read(raw.bytes), [PolarisCode.Unchanged, PolarisCode.NotFound]);
    // What has no revision, as a service's rules while there are none, is "unchanged" even when it is first asked for.
    if (reply.code !== PolarisCode.Unchanged || request.service.revision === "") {
      const { name, namespace } = request.service;
      const warn: Warn = (fields, message) => this.warnOnce({ service: name, namespace }, fields, message);
      resource.state = { value: kind.read(reply, warn) };
      const revision = (reply.code === PolarisCode.Success && revised.safeParse(reply).data?.service?.revision) || "";
      resource.request = { type: kind.type, service: { name, namespace, revision } };
    } else if (state.failure !== undefined) resource.state = { value: state.value };
    // Copied, or it would keep all that was read with it.
    resource.lastReply = raw.bytes.length > MAX_KEPT_REPLY_BYTES ? undefined : Buffer.from(raw.bytes);
  }

  /** One rule may be sent with hundreds of services, and again whenever any other rule changes. */
  private warnOnce(service: object, fields: object, message: string): void {
    const key = JSON.stringify([fields, message]);
    if (this.warned.has(key)) return;
    if (this.warned.size === MAX_REMEMBERED_WARNINGS) this.warned.clear();
    this.warned.add(key);
    this.log.warn({ ...service, ...fields }, message);
  }
}

function fail(resource: Resource, failure: string): void {
  resource.lastReply = undefined;
  if (resource.state.failure !== failure) resource.state = { value: resource.state.value, failure };
}
