import { lazyImport } from "../../codecs/util/index.ts";
import { API_PATH, CONSOLE_PATH } from "../console/paths.ts";
import type { Gateway } from "../server/gateway.ts";
import type { Mount } from "./server.ts";

/** Mounts the console on the admin port. Its code is loaded when someone first opens it. */
export function mountOn(gateway: Gateway): Mount {
  const server = lazyImport(async () => new (await import("../console/server.ts")).ConsoleServer(gateway));
  return {
    accessTo(path: string): "public" | "private" | undefined {
      if (path.startsWith(API_PATH)) return "private";
      // The page itself holds nothing of the gateway's, and must load before it can ask for the token.
      return path === "/" || `${path}/`.startsWith(CONSOLE_PATH) ? "public" : undefined;
    },
    handle: async (request, response) => (await server()).handle(request, response),
  };
}
