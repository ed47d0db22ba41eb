import { createServer, type Socket } from "node:net";
import type { Handler } from "../../core/call.ts";
import type { Address, Context, Front, Listener, ListenOptions } from "../../core/protocol.ts";
import { bindDatagrams } from "../../transport/net/datagram.ts";
import { listen } from "../../transport/net/listen.ts";
import { DatagramListener } from "./datagram-listener.ts";
import { CallerConnection } from "./session.ts";

export const trpcFront: Front = {
  name: "trpc",
  networks: ["tcp", "udp"],
  // Longer than the 180 s after which tRPC-Java closes, so that it is never we who close first.
  defaults: { idleMs: 240_000 },
  listen(options: ListenOptions, handler: Handler, context: Context): Promise<Listener> {
    const { networks = ["tcp"] } = options;
    const start = networks.length > 1 ? listenOnBoth : networks[0] === "udp" ? listenOnUdp : listenOnTcp;
    return start(options, handler, context);
  },
};

function listenOnTcp(options: ListenOptions, handler: Handler, context: Context): Promise<Listener> {
  const sessions = new Set<CallerConnection>();
  return listen(createServer({ noDelay: true, keepAlive: true, keepAliveInitialDelay: 30_000 }), options, {
    alpn: [],
    accept(socket: Socket): void {
      const session = new CallerConnection(socket, options, handler, context);
      sessions.add(session);
      socket.on("close", () => sessions.delete(session));
    },
    drain(): void {
      for (const session of sessions) session.drain();
    },
  });
}

async function listenOnUdp(
  options: ListenOptions,
  handler: Handler,
  context: Context,
  address: Address = options.address,
): Promise<Listener> {
  return new DatagramListener(await bindDatagrams(address, false), options, handler, context);
}

async function listenOnBoth(options: ListenOptions, handler: Handler, context: Context): Promise<Listener> {
  const tcp = await listenOnTcp(options, handler, context);
  try {
    const udp = await listenOnUdp(options, handler, context, tcp.address);
    return {
      address: tcp.address,
      get connections(): number | undefined {
        return tcp.connections;
      },
      renewTls: tcp.renewTls,
      close: async (graceMs) => void (await Promise.all([tcp.close(graceMs), udp.close(graceMs)])),
    };
  } catch (thrown) {
    await tcp.close(0);
    throw thrown;
  }
}
