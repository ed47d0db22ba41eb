import {
  BridgeError,
  type Call,
  Code,
  type Compressor,
  type HttpReply,
  type HttpRequest,
  type Lifetime,
  type Log,
  type Message,
  type MessageStream,
  type Outbound,
  type RelayOptions,
  resend,
  type StreamReply,
  type Transport,
  type UnaryReply,
  unsupported,
} from "../../../codecs/core/index.ts";
import type { ClusterPolicy } from "../../config/policy.ts";
import { OutlierRecord } from "../overload/outliers.ts";
import { Breaker } from "./breaker.ts";
import { ReplayableStream } from "./replay.ts";

const FAILURES: readonly number[] = [Code.Timeout, Code.ConnectFailed, Code.NetworkFailed, Code.FrameUnreadable];

/** One address of one client: it passes calls to the transport, and counts how each ends, resends included, once. */
export class Host implements Transport {
  readonly address: string;
  readonly transport: Transport;
  readonly breaker: Breaker;
  readonly record: OutlierRecord;
  passesCheck: boolean = true;
  inFlight: number = 0;
  calls: number = 0;
  failures: number = 0;
  retries: number = 0;
  private readonly countsAnyError: boolean;

  /** `onChange` says that the host may have become usable, or ceased to be. */
  constructor(
    client: string,
    address: string,
    transport: Transport,
    policy: ClusterPolicy,
    log: Log,
    onChange: () => void,
  ) {
    this.address = address;
    this.transport = transport;
    this.countsAnyError = policy.countsAnyError;
    this.breaker = new Breaker(policy.breaker, (from) => {
      onChange();
      if (from === "closed") log.warn({ client, instance: address }, "the circuit breaker opened");
      else if (this.breaker.state === "closed") log.info({ client, instance: address }, "the circuit breaker closed");
    });
    this.record = new OutlierRecord((cause) => {
      if (cause === undefined) log.info({ client, instance: address }, "the instance is no longer left out");
      else log.warn({ client, instance: address }, `the instance is left out, since it ${cause}`);
    });
  }

  unary(lifetime: Lifetime, outbound: Outbound, request: Message): Promise<UnaryReply> {
    const reply = this.transport.unary(lifetime, outbound, request);
    this.started();
    return reply.then(this.answered, (thrown: unknown) =>
      resend(thrown, lifetime, () => this.transport.unary(lifetime, outbound, request)).then(
        this.answered,
        this.failed,
      ),
    );
  }

  async stream(
    lifetime: Lifetime,
    outbound: Outbound,
    requests: MessageStream,
    compressor: Compressor | undefined,
  ): Promise<StreamReply> {
    const open = this.transport.stream?.bind(this.transport);
    if (open === undefined)
      throw unsupported(`${outbound.path} needs a stream, which its backend's protocol cannot carry`);
    const replayable = ReplayableStream.of(requests);
    const send = (): Promise<StreamReply> => open(lifetime, outbound, replayable.rewind(), compressor);
    const opening = send();
    this.started();
    const reply = await opening
      .catch((thrown: unknown) => resend(thrown, lifetime, send, replayable))
      .then(this.answered, this.failed);
    replayable.commit();
    const release = this.keepInFlight();
    lifetime.onAbort({ abort: release });
    return { ...reply, messages: until(reply.messages, release) };
  }

  relay(call: Call, request: HttpRequest, options: RelayOptions): Promise<HttpReply> {
    const reply = this.relayOnce(call, request, options);
    this.started();
    return reply.then(this.relayed, (thrown: unknown) =>
      resend(thrown, call.lifetime, () => this.relayOnce(call, request, options)).then(this.relayed, this.failed),
    );
  }

  watch(onDisconnect: () => void): void {
    this.transport.watch?.(onDisconnect);
  }

  /** Does nothing: a host's connections are shared, and close with their last cluster. */
  close(): void {}

  private relayOnce(call: Call, request: HttpRequest, options: RelayOptions): Promise<HttpReply> {
    if (this.transport.relay === undefined)
      throw new Error("the client's back declares relaysTo, but its transport has no relay method");
    return this.transport.relay(call, request, options);
  }

  private started(): void {
    this.calls++;
    this.inFlight++;
    this.breaker.started();
  }

  /** Counts an answered call as in flight still, until what this returns is first called. */
  private keepInFlight(): () => void {
    let isCounted = true;
    this.inFlight++;
    return (): void => {
      if (isCounted) this.inFlight--;
      isCounted = false;
    };
  }

  private readonly answered = <Reply>(reply: Reply): Reply => {
    this.inFlight--;
    this.breaker.succeeded();
    return reply;
  };

  private readonly relayed = (reply: HttpReply): HttpReply => {
    const { body } = this.answered(reply);
    if (!Buffer.isBuffer(body) && !body.destroyed) body.once("close", this.keepInFlight());
    return reply;
  };

  /** A caller's own deadline says nothing of the instance, or any caller could open its breaker. */
  private readonly failed = (thrown: unknown): never => {
    const { code, business, fault } = BridgeError.from(thrown);
    this.inFlight--;
    if (fault !== "backend" || (!business && code === Code.BudgetSpent)) this.breaker.abandoned();
    else if (this.countsAnyError || (!business && FAILURES.includes(code))) {
      this.failures++;
      this.breaker.failed(code !== Code.ConnectFailed);
    } else this.breaker.succeeded();
    throw thrown;
  };
}

async function* until(messages: AsyncIterable<Message>, ended: () => void): AsyncGenerator<Message> {
  try {
    yield* messages;
  } finally {
    ended();
  }
}
