import type { Socket } from "node:net";
import type { MessageStream, StreamReply } from "../../core/call.ts";
import { BridgeError, backendFailure, messageOf, unsupported } from "../../core/error.ts";
import type { Lifetime } from "../../core/lifetime.ts";
import { NO_METADATA } from "../../core/metadata.ts";
import type { Network } from "../../core/network.ts";
import type { Message } from "../../core/payload.ts";
import type { Back, ConnectOptions, Outbound, Transport } from "../../core/protocol.ts";
import { Code } from "../../core/status.ts";
import { formatAddress } from "../../transport/net/address.ts";
import { dialDatagrams } from "../../transport/net/datagram.ts";
import { dial } from "../../transport/net/dial.ts";
import { chunksOf, cut, pour } from "./chunks.ts";
import { DatagramQueue } from "./datagram-queue.ts";

type Messages = AsyncIterable<Message>;
/** Gives a call a socket of its own. It takes no request before it has one, so another instance can still be tried. */
type Tunnel = (options: ConnectOptions, lifetime: Lifetime, requests: Messages) => Promise<Messages>;

export const tcpBack: Back = rawBack("tcp", connectionTunnel);
export const udpBack: Back = rawBack("udp", datagramTunnel);

function rawBack(network: Network, tunnel: Tunnel): Back {
  return {
    name: network,
    raw: network,
    networks: [network],
    serialization: "raw",
    carries: () => false,
    connect: (options: ConnectOptions): Transport => ({
      unary: () => Promise.reject(unsupported(`a ${network} backend takes bytes, not calls`)),
      async stream(lifetime: Lifetime, _: Outbound, requests: MessageStream): Promise<StreamReply> {
        if (lifetime.reason !== undefined) throw lifetime.reason;
        const messages = await tunnel(options, lifetime, requests.messages);
        return { kind: "stream", metadata: NO_METADATA, messages, trailers: () => NO_METADATA };
      },
      close: () => undefined,
    }),
  };
}

async function connectionTunnel(options: ConnectOptions, lifetime: Lifetime, requests: Messages): Promise<Messages> {
  const failure = (code: number, error: Error): BridgeError =>
    backendFailure(code, formatAddress(options.address), messageOf(error), code === Code.ConnectFailed);
  const socket = await new Promise<Socket>((resolve, reject) => {
    const dialed: Socket = dial(options.address, options.tls, undefined, () => resolve(dialed));
    dialed.allowHalfOpen = true;
    dialed.on("error", (error) => reject(failure(Code.ConnectFailed, error)));
    lifetime.onAbort({ abort: reject });
    lifetime.onAbort({ abort: () => cut(dialed) });
  });
  const replies = chunksOf(socket);
  lifetime.onAbort(replies);
  socket.on("error", (error) => replies.close(failure(Code.NetworkFailed, error)));
  pour(requests, socket, lifetime).catch((thrown: unknown) => lifetime.abort(BridgeError.from(thrown)));
  return replies;
}

async function datagramTunnel({ address }: ConnectOptions, lifetime: Lifetime, requests: Messages): Promise<Messages> {
  const socket = await dialDatagrams(address);
  const replies = new DatagramQueue();
  replies.memory = lifetime.memory;
  const fail = (error: Error): void =>
    replies.messages.close(backendFailure(Code.ConnectFailed, formatAddress(address), messageOf(error), false));
  socket.on("message", (datagram) => replies.offer(datagram)).on("error", fail);
  lifetime.onAbort(replies.messages);

  async function send(): Promise<void> {
    try {
      for await (const { bytes } of requests) {
        const error = await new Promise<Error | null>((sent) => socket.send(bytes, sent));
        // The system tells of a closed port once, to whichever of sending and receiving comes first.
        if (Object(error).code === "ECONNREFUSED" && error !== null) fail(error);
      }
    } catch (thrown) {
      lifetime.abort(BridgeError.from(thrown));
    }
    socket.close();
    replies.messages.close();
  }
  void send();
  return replies.messages;
}
