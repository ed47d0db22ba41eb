import { createServer, type Socket } from "node:net";
import type { Handler } from "../call.ts";
import { listen } from "../net/listen.ts";
import type { Context, Front, Listener, ListenOptions } from "../protocol.ts";
import { Session } from "./session.ts";

export const trpcFront: Front = {
  name: "trpc",
  listen(options: ListenOptions, handler: Handler, context: Context): Promise<Listener> {
    const sessions = new Set<Session>();
    return listen(createServer({ noDelay: true, keepAlive: true, keepAliveInitialDelay: 30_000 }), options, {
      alpn: [],
      accept(socket: Socket): void {
        const session = new Session(socket, options, handler, context);
        sessions.add(session);
        socket.on("close", () => sessions.delete(session));
      },
      drain(): void {
        for (const session of sessions) session.drain();
      },
    });
  },
};
