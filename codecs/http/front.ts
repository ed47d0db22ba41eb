import { createServer, type IncomingMessage, type ServerResponse, STATUS_CODES } from "node:http";
import type { Duplex } from "node:stream";
import type { Handler } from "../call.ts";
import { badRequest } from "../error.ts";
import type { Context, Front, Listener, ListenOptions } from "../protocol.ts";
import { bind, drain } from "../sockets.ts";
import { type Site, serveRequest } from "./exchange.ts";
import { HeaderFilter } from "./metadata.ts";
import { errorResponse } from "./status.ts";

/** Above the 60 s of common load balancers, so that they close first and never reuse a closed connection. */
const KEEP_ALIVE_MS = 65_000;
const MAX_HEADER_BYTES = 32 * 1024;
const PARSER_STATUSES: Readonly<Record<string, number>> = { HPE_HEADER_OVERFLOW: 431, ERR_HTTP_REQUEST_TIMEOUT: 408 };

export const httpFront: Front = {
  name: "http",
  async listen(options: ListenOptions, handler: Handler, context: Context): Promise<Listener> {
    const site: Site = { options, handler, context, filter: new HeaderFilter(options.forwardHeaders), closing: false };
    const serve = (request: IncomingMessage, response: ServerResponse): void => serveRequest(request, response, site);
    const server = createServer({ keepAliveTimeout: KEEP_ALIVE_MS, maxHeaderSize: MAX_HEADER_BYTES }, serve);
    // "100 Continue" waits until the body is wanted.
    server.on("checkContinue", serve);
    server.on("clientError", refuseUnreadable);
    return {
      address: await bind(server, options.address),
      close(graceMs: number): Promise<void> {
        site.closing = true;
        return drain(server, graceMs, () => server.closeAllConnections());
      },
    };
  },
};

function refuseUnreadable(cause: NodeJS.ErrnoException, socket: Duplex): void {
  if (socket.writable && socket.writableLength === 0) {
    const error = badRequest(`cannot read the HTTP request: ${cause.message}`, PARSER_STATUSES[cause.code ?? ""]);
    const { status, headers, body } = errorResponse(error, false);
    const lines = headers.map((text, index) => (index % 2 === 0 ? `${text}: ` : `${text}\r\n`)).join("");
    socket.write(`HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\n${lines}connection: close\r\n\r\n${body}`);
  }
  socket.destroy();
}
