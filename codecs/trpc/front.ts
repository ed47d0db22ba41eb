import { createServer } from "node:net";
import type { Handler } from "../call.ts";
import type { Context, Front, Listener, ListenOptions } from "../protocol.ts";
import { bind, drain } from "../sockets.ts";
import { Session } from "./session.ts";

export const trpcFront: Front = {
  name: "trpc",
  async listen(options: ListenOptions, handler: Handler, context: Context): Promise<Listener> {
    const sessions = new Set<Session>();
    const server = createServer({ noDelay: true }, (socket) => {
      const session = new Session(socket, options, handler, context);
      sessions.add(session);
      socket.on("close", () => sessions.delete(session));
    });
    return {
      address: await bind(server, options.address),
      close(graceMs: number): Promise<void> {
        for (const session of sessions) session.drain();
        return drain(server, graceMs, () => {
          for (const session of sessions) session.cut();
        });
      },
    };
  },
};
