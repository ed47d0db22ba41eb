import type { IncomingMessage, ServerResponse } from "node:http";
import { BridgeError, messageOf } from "../../codecs/core/index.ts";
import { ProblemFound } from "../files/problems.ts";
import type { Gateway } from "../server/gateway.ts";
import type { ApiFailure } from "./api.ts";
import { assetAt } from "./assets.ts";
import { type ApiHandler, apiHandlersOf } from "./endpoints.ts";
import { ConsoleError } from "./error.ts";
import { API_PATH, CONSOLE_PATH } from "./paths.ts";

/** The page runs its own script alone, can make no markup from text, and cannot be framed. */
const SAFETY_HEADERS: Readonly<Record<string, string>> = {
  "content-security-policy": [
    "default-src 'none'",
    ...["script", "style", "img", "connect"].map((kind) => `${kind}-src 'self'`),
    ...["base-uri", "form-action", "frame-ancestors"].map((name) => `${name} 'none'`),
    "require-trusted-types-for 'script'",
  ].join("; "),
  "cross-origin-resource-policy": "same-origin",
  "referrer-policy": "same-origin",
  "x-content-type-options": "nosniff",
  "cache-control": "no-store",
};

/** Serves the page and answers it. The admin port has already decided who may ask. */
export class ConsoleServer {
  private readonly endpoints: ReadonlyMap<string, ApiHandler>;

  constructor(gateway: Gateway) {
    this.endpoints = apiHandlersOf(gateway);
  }

  async handle(request: IncomingMessage, response: ServerResponse): Promise<void> {
    for (const [name, value] of Object.entries(SAFETY_HEADERS)) response.setHeader(name, value);
    try {
      await this.answer(request, response);
    } catch (thrown) {
      // Whoever left in the middle of a request needs no answer.
      if (request.errored) return;
      const isKnown = thrown instanceof ConsoleError || thrown instanceof BridgeError || thrown instanceof ProblemFound;
      if (!isKnown) throw thrown;
      const failure: ApiFailure = { message: messageOf(thrown) };
      // The rest of a body that was refused would hold up the connection.
      request.resume();
      sendJson(response, thrown instanceof ConsoleError ? thrown.status : 400, failure);
    }
  }

  private async answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const [, path = "", query] = /^([^?]*)\??(.*)$/.exec(request.url ?? "") ?? [];
    // Relative, like all the page's addresses, so that a proxy can put the port under a prefix.
    if (!path.startsWith(CONSOLE_PATH)) return void response.writeHead(302, { location: `.${CONSOLE_PATH}` }).end();
    const verb = request.method === "HEAD" ? "GET" : request.method;
    const asset = verb === "GET" ? assetAt(path.slice(CONSOLE_PATH.length)) : undefined;
    if (asset !== undefined) return void response.setHeader("content-type", asset.type).end(asset.bytes);
    const endpoint = path.startsWith(API_PATH) && this.endpoints.get(`${verb} ${path.slice(API_PATH.length)}`);
    if (!endpoint) throw new ConsoleError(404, `The console has no ${request.method} ${path}.`);
    const answer = await endpoint({ request, response, query: new URLSearchParams(query) });
    if (!response.headersSent) sendJson(response, 200, answer ?? {});
  }
}

function sendJson(response: ServerResponse, status: number, value: object): void {
  response.statusCode = status;
  response.setHeader("content-type", "application/json").end(JSON.stringify(value));
}
