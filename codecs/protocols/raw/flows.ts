import type { RemoteInfo, Socket } from "node:dgram";
import type { Handler } from "../../core/call.ts";
import { BridgeError, callerLeft } from "../../core/error.ts";
import type { ListenOptions } from "../../core/protocol.ts";
import { peerOfDatagram } from "../../transport/net/datagram.ts";
import { RawCall } from "./call.ts";
import { DatagramQueue } from "./datagram-queue.ts";

/** While the listener closes, this much silence ends a flow. */
const CLOSING_IDLE_MS = 1000;

interface Flow {
  readonly key: string;
  readonly call: RawCall;
  readonly datagrams: DatagramQueue;
  idleTimer: NodeJS.Timeout;
}

/** The flows of a UDP listener. A flow is the datagrams of one address and port, and ends by falling silent. */
export class Flows {
  private readonly socket: Socket;
  private readonly port: number;
  private readonly options: ListenOptions;
  private readonly handler: Handler;
  /** The longest silent first. */
  private readonly flows: Map<string, Flow> = new Map();
  private readonly countByAddress: Map<string, number> = new Map();
  private onEmpty: (() => void) | undefined = undefined;

  constructor(socket: Socket, options: ListenOptions, handler: Handler) {
    this.socket = socket;
    this.port = socket.address().port;
    this.options = options;
    this.handler = handler;
    socket.on("message", (datagram, sender) => this.receive(datagram, sender));
  }

  get size(): number {
    return this.flows.size;
  }

  async close(graceMs: number): Promise<void> {
    const timer = setTimeout(() => {
      for (const { call } of this.flows.values()) call.lifetime.abort(callerLeft());
    }, graceMs);
    await new Promise<void>((resolve) => {
      this.onEmpty = resolve;
      if (this.flows.size === 0) resolve();
      for (const flow of this.flows.values()) {
        clearTimeout(flow.idleTimer);
        flow.idleTimer = setTimeout(() => this.end(flow), Math.min(this.options.idleMs, CLOSING_IDLE_MS));
      }
    });
    clearTimeout(timer);
    await new Promise<void>((resolve) => this.socket.close(resolve));
  }

  private receive(datagram: Buffer, sender: RemoteInfo): void {
    const key = `${sender.address} ${sender.port}`;
    const flow = this.flows.get(key) ?? this.open(key, sender);
    if (flow === undefined) return;
    this.stirred(flow);
    flow.call.lifetime.requestBytes += datagram.length;
    flow.datagrams.offer(datagram);
  }

  private open(key: string, sender: RemoteInfo): Flow | undefined {
    const { maxConnections, maxConnectionsPerAddress, idleMs } = this.options;
    const peer = peerOfDatagram(sender, this.port);
    // Port 0 cannot be answered.
    if (this.onEmpty !== undefined || sender.port === 0) return undefined;
    if ((this.countByAddress.get(peer.address) ?? 0) >= maxConnectionsPerAddress) return undefined;
    // Most flows are one question and its answer, so the longest silent one has most likely finished.
    const [stalest] = this.flows.size >= maxConnections ? this.flows.values() : [];
    if (stalest !== undefined) this.end(stalest);
    const datagrams = new DatagramQueue();
    const call = new RawCall("udp", peer, datagrams.messages);
    datagrams.memory = call.lifetime.memory;
    const flow: Flow = { key, call, datagrams, idleTimer: setTimeout(() => this.end(flow), idleMs) };
    this.flows.set(key, flow);
    this.count(peer.address, 1);
    call.lifetime.onAbort({ abort: () => this.end(flow) });
    void this.serve(flow, sender);
    return flow;
  }

  private async serve(flow: Flow, { port, address }: RemoteInfo): Promise<void> {
    const { call } = flow;
    try {
      for await (const { bytes } of await call.open(this.handler)) {
        this.stirred(flow);
        await new Promise((sent) => this.socket.send(bytes, port, address, sent));
      }
      call.lifetime.finish();
    } catch (thrown) {
      call.lifetime.abort(BridgeError.from(thrown));
    }
    this.end(flow);
  }

  private stirred(flow: Flow): void {
    if (this.flows.get(flow.key) !== flow) return;
    flow.idleTimer.refresh();
    this.flows.delete(flow.key);
    this.flows.set(flow.key, flow);
  }

  /** The end of its datagrams is what tells the backend's side to close. */
  private end(flow: Flow): void {
    if (this.flows.get(flow.key) !== flow) return;
    clearTimeout(flow.idleTimer);
    this.flows.delete(flow.key);
    this.count(flow.call.peer.address, -1);
    flow.datagrams.messages.close();
    if (this.flows.size === 0) this.onEmpty?.();
  }

  private count(address: string, change: number): void {
    const count = (this.countByAddress.get(address) ?? 0) + change;
    if (count === 0) this.countByAddress.delete(address);
    else this.countByAddress.set(address, count);
  }
}
