import type { Readable } from "node:stream";
import { type Call, type HttpReply, type HttpRequest, type Reply, unaryReply } from "../../codecs/call.ts";
import { capabilitiesOf } from "../../codecs/capabilities.ts";
import { BridgeError } from "../../codecs/error.ts";
import { DEFAULT_STREAM_IDLE_MS, watchDownload } from "../../codecs/idle-watch.ts";
import type { JsonPreset } from "../../codecs/json/presets.ts";
import type { Lifetime } from "../../codecs/lifetime.ts";
import type { Transport } from "../../codecs/protocol.ts";
import { Code } from "../../codecs/status.ts";
import type { ClientPlan } from "../config/clients.ts";
import type { ListenerPlan } from "../config/listeners.ts";
import type { Bodies } from "../plugins/surroundings.ts";
import { chooseMode, type ProxyMode } from "../proxy/mode.ts";
import { methodOf } from "../router/method-routes.ts";
import type { Route } from "../router/route.ts";
import type { Method } from "../schema/methods.ts";
import type { Upstream } from "../upstream/transports.ts";
import { Refusal } from "../validate/refusal.ts";
import { bodiesOf } from "./bodies.ts";
import { Crossing } from "./crossing.ts";
import { type FailureLog, withDetails } from "./failures.ts";
import { bridgeStream } from "./stream.ts";

/** For a call on which neither the caller nor the configuration has set a limit. */
const DEFAULT_TIMEOUT_MS = 30_000;
/** A raw connection has its listener's idle limit. */
const LONGEST_IDLE_MS: number = 2 ** 31 - 1;

/** One target of one route, as reached from one listener. It takes each call the cheapest way that is right. */
export class Destination {
  private readonly route: Route;
  private readonly upstream: Upstream;
  private readonly client: ClientPlan;
  private readonly listener: ListenerPlan;
  private readonly failures: FailureLog;
  /** Of a route with `rpc`, which calls it whatever the path. */
  private readonly method: Method | undefined;
  /** The route names one, or its calls would pass unvalidated while reflection has not answered. */
  private readonly needsMethod: boolean;
  private readonly crossings: Record<JsonPreset, Map<Method | undefined, Crossing>> = {
    trpc: new Map(),
    rest: new Map(),
    standard: new Map(),
  };

  constructor(route: Route, upstream: Upstream, listener: ListenerPlan, failures: FailureLog) {
    this.route = route;
    this.upstream = upstream;
    this.client = upstream.client;
    this.listener = listener;
    this.failures = failures;
    this.method = route.entry.rpc === undefined ? undefined : methodOf(route, this.client.schema, "");
    const { entry, schema } = this.client;
    this.needsMethod = route.entry.rpc !== undefined || (entry.validate === true && schema === undefined);
  }

  methodAt(path: string): Method | undefined {
    return this.method ?? methodOf(this.route, this.client.schema, path);
  }

  bodiesOf(call: Call): Bodies {
    const method = this.methodAt(call.path);
    const crossing = this.crossingFor(call, method);
    return bodiesOf(call, this.modeOf(call, method, crossing) === "passthrough", method, crossing.rule);
  }

  /** Takes a call whose path has been rewritten. */
  async serve(call: Call, originalPath: string): Promise<Reply> {
    const { lifetime } = call;
    let sentAt = 0;
    try {
      const method = this.methodAt(call.path);
      if (method === undefined && this.needsMethod) throw this.unknownMethod();
      const crossing = this.crossingFor(call, method);
      const mode = this.modeOf(call, method, crossing);
      if (call.http !== undefined && mode === "passthrough") return await this.relay(call, call.http, crossing);
      if (mode === "stream") return await this.stream(call, crossing, method, originalPath);

      // The unary path is the hot one: it awaits only what is in truth a promise.
      this.limit(lifetime, this.listener.profile.unaryTimeoutMs);
      const outbound = crossing.outbound(call);
      const transport = this.upstream.select(call, this.route, method);
      const received = crossing.message(call, originalPath);
      const request = crossing.toBackend(
        received instanceof Promise ? await received : received,
        crossing.backendFormat,
      );
      if (this.listener.profile.finishHeaders) sentAt = performance.now();
      const reply = await transport.unary(lifetime, outbound, request instanceof Promise ? await request : request);
      if (sentAt !== 0) call.upstreamMs = performance.now() - sentAt;
      if (outbound.envelope.oneWay) return reply;
      const answer = crossing.toCaller(reply.payload, crossing.accepts(call));
      return unaryReply(
        answer instanceof Promise ? await answer : answer,
        reply.metadata,
        reply.trailers,
        reply.attachment,
      );
    } catch (thrown) {
      if (sentAt !== 0) call.upstreamMs = performance.now() - sentAt;
      throw this.failed(call, originalPath, thrown);
    }
  }

  private modeOf(call: Call, method: Method | undefined, { validator }: Crossing): ProxyMode {
    return chooseMode(
      call,
      this.client.back,
      { isRest: this.route.entry.rest !== undefined, validates: validator !== undefined },
      method,
    );
  }

  private stream(call: Call, crossing: Crossing, method: Method | undefined, originalPath: string): Promise<Reply> {
    return bridgeStream(call, crossing, this.upstream.selectForStream(call), {
      kind: method?.kind ?? "bidi_streaming",
      idleMs:
        this.client.entry.stream_idle_timeout || (call.raw === undefined ? DEFAULT_STREAM_IDLE_MS : LONGEST_IDLE_MS),
      path: originalPath,
      failed: (thrown) => this.failed(call, originalPath, thrown),
    });
  }

  /** The time limit runs until the response's head, and not while a body is being uploaded. */
  private async relay(call: Call, request: HttpRequest, crossing: Crossing): Promise<HttpReply> {
    const { lifetime } = call;
    const { entry, matcher } = this.route;
    const transport: Transport = this.upstream.select(call, this.route, undefined);
    if (transport.relay === undefined) throw new Error("every HTTP transport relays");
    const isMatch = matcher.kind === "match";
    const startedAt = this.listener.profile.finishHeaders ? performance.now() : 0;
    let answered = false;
    this.limit(lifetime, DEFAULT_TIMEOUT_MS);
    try {
      if (crossing.validator !== undefined) await crossing.validated(await call.message());
      const reply = await transport.relay(call, request, {
        preserveHost: call.isHostSet || (entry.preserve_host ?? !isMatch),
        holdRequest: (entry.request_buffering ?? isMatch) && call.mode !== "stream",
        holdResponse: (entry.response_buffering ?? isMatch) && call.mode !== "stream",
        onUpload: (body: Readable): void => {
          lifetime.lift();
          body.once("end", () => answered || this.limit(lifetime, DEFAULT_TIMEOUT_MS));
        },
      });
      lifetime.lift();
      if (!Buffer.isBuffer(reply.body) && reply.status !== 101)
        watchDownload(reply.body, lifetime, this.client.entry.stream_idle_timeout || DEFAULT_STREAM_IDLE_MS);
      return this.listener.profile.relayedReply?.(reply, this.client.back) ?? reply;
    } catch (thrown) {
      const error = BridgeError.from(thrown);
      throw this.listener.profile.relayedError?.(error, this.client.back) ?? error;
    } finally {
      answered = true;
      if (startedAt !== 0) call.upstreamMs = performance.now() - startedAt;
    }
  }

  private limit(lifetime: Lifetime, defaultMs: number): void {
    lifetime.limit(this.listener.timeoutMs, Code.BudgetSpent);
    const isUnlimited = lifetime.deadline === Number.POSITIVE_INFINITY;
    lifetime.limit(this.client.entry.timeout ?? (isUnlimited ? defaultMs : 0), Code.Timeout);
  }

  private crossingFor(call: Call, method: Method | undefined): Crossing {
    const { plainHttp, jsonPreset } = capabilitiesOf(call);
    const preset = plainHttp && this.route.entry.rest !== undefined ? "rest" : jsonPreset;
    const crossings = this.crossings[preset];
    let crossing = crossings.get(method);
    if (crossing === undefined) {
      crossing = new Crossing(this.route, this.client, this.listener, method, preset);
      crossings.set(method, crossing);
    }
    return crossing;
  }

  /** Only a schema that comes by reflection can lack what a route names: all others are checked at load. */
  private unknownMethod(): BridgeError {
    return this.client.schema === undefined
      ? new BridgeError(Code.NoInstance, "the backend has not told its methods yet", {
          fault: "backend",
          retryable: true,
        })
      : new BridgeError(Code.NoMethod, `the backend has no method ${this.route.entry.rpc}`, { fault: "backend" });
  }

  private failed(call: Call, originalPath: string, thrown: unknown): BridgeError {
    const cause =
      thrown instanceof Refusal && !call.capabilities?.plainHttp ? thrown.forRpc() : BridgeError.from(thrown);
    const error = withDetails(cause, this.client.schema);
    this.failures.record(call, this.route, originalPath, error);
    if (!error.business) return error;
    const httpStatus = [this.route, this.client, this.listener]
      .map(({ entry }) => entry.error_status?.[error.code])
      .find(Boolean);
    return httpStatus === undefined ? error : error.with({ httpStatus });
  }
}
