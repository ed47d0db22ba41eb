import { request } from "node:http";
import type { Socket } from "node:net";
import type { Readable } from "node:stream";
import type { Dispatcher } from "undici";
import { messageOf } from "../error.ts";
import type { ResponseHandler } from "./dispatch.ts";
import { pairsOf, without } from "./header-lines.ts";

export interface TrailedRequest extends Pick<Dispatcher.DispatchOptions, "method" | "path"> {
  readonly headers: string[];
  readonly body: Readable;
  /** Once the body has ended. */
  trailers(): readonly string[];
}

/** undici cannot send trailers, so the rare request that announces some goes by node:http, on a connection of its own. */
export function sendWithTrailers(trailed: TrailedRequest, socket: Socket, handler: ResponseHandler): void {
  const { method, path, body } = trailed;
  const headers = [
    ...without(trailed.headers, (name) => name === "content-length"),
    "transfer-encoding",
    "chunked",
    "connection",
    "close",
  ];
  const outgoing = request({ method, path, headers, createConnection: () => socket });
  const failed = (error: Error): void => handler.onError(error);
  handler.onConnect((reason) => outgoing.destroy(reason));
  outgoing
    .on("error", failed)
    .on("information", ({ statusCode, rawHeaders }) => handler.onHeaders(statusCode, rawHeaders, () => undefined));
  outgoing.on("response", (response) => {
    handler.onHeaders(response.statusCode ?? 0, response.rawHeaders, () => response.resume());
    response.on("data", (chunk: Buffer) => handler.onData(chunk) || response.pause());
    response.on("error", failed).on("end", () => handler.onComplete(response.rawTrailers));
  });
  body.pipe(outgoing, { end: false });
  body.on("end", () => {
    try {
      outgoing.addTrailers(pairsOf(trailed.trailers()));
      outgoing.end();
    } catch (thrown) {
      outgoing.destroy(new Error(messageOf(thrown)));
    }
  });
}
