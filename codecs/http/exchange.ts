import type { IncomingMessage, ServerResponse } from "node:http";
import type { Call, Handler, UnaryReply } from "../call.ts";
import { BridgeError, callerLeft } from "../error.ts";
import { Lifetime } from "../lifetime.ts";
import type { Context, ListenOptions } from "../protocol.ts";
import { Code } from "../status.ts";
import { METHOD_NOT_ALLOWED, RequestBody, RPC_VERBS } from "./body.ts";
import { envelopeOf, timeoutOf } from "./envelope.ts";
import { addMetadataHeaders, type HeaderFilter } from "./metadata.ts";
import { type Accepted, acceptedFormat } from "./negotiation.ts";
import { errorResponse } from "./status.ts";

/** How long a refused body is read and dropped. Closing at once would reset the connection and lose the refusal. */
const LINGER_MS = 5000;
const AS_STRING_UP_TO_BYTES = 8 * 1024;

export interface Site {
  readonly options: ListenOptions;
  readonly handler: Handler;
  readonly context: Context;
  readonly filter: HeaderFilter;
  closing: boolean;
}

/** Serves one HTTP request as a call. */
export function serveRequest(request: IncomingMessage, response: ServerResponse, site: Site): void {
  const lifetime = new Lifetime();
  const fail = (thrown: unknown): void => {
    lifetime.finish();
    sendError(request, response, BridgeError.from(thrown), site);
  };
  response.on("close", () => {
    if (!response.writableEnded) lifetime.abort(callerLeft());
  });
  try {
    const { url = "", headers } = request;
    const { formats } = site.context;
    const mark = url.indexOf("?");
    const query = mark < 0 ? "" : url.slice(mark + 1);
    const accepts = acceptedFormat(headers, formats);
    const call: Call = {
      path: mark < 0 ? url : url.slice(0, mark),
      envelope: envelopeOf(headers, site.filter),
      payload: new RequestBody({ request, response, query, lifetime }, formats, site.options.maxRequestBytes),
      accepts,
      lifetime,
    };
    lifetime.limit(timeoutOf(headers), Code.BudgetSpent);
    site.handler(call).then((reply) => {
      lifetime.finish();
      sendReply(response, reply, accepts, call.envelope.oneWay, site);
    }, fail);
  } catch (thrown) {
    fail(thrown);
  }
}

function sendReply(response: ServerResponse, reply: UnaryReply, accepts: Accepted, oneWay: boolean, site: Site): void {
  if (oneWay) {
    response.writeHead(202, ["content-length", "0"]).end();
    return;
  }
  const { bytes, serializer, compressor } = reply.payload;
  const contentType =
    (serializer === accepts.serializer ? accepts.contentType : undefined) ?? serializer.contentTypes[0];
  const headers = ["content-type", contentType ?? "application/octet-stream", "content-length", String(bytes.length)];
  if (compressor?.httpName !== undefined)
    headers.push("content-encoding", compressor.httpName, "vary", "accept-encoding");
  addMetadataHeaders(headers, reply.metadata, site.filter);
  if (site.closing) headers.push("connection", "close");
  response.writeHead(200, headers);
  // Node joins a string to the head and writes once; a Buffer goes the costlier way of a vectored write.
  if (bytes.length <= AS_STRING_UP_TO_BYTES) response.end(bytes.toString("latin1"), "latin1");
  else response.end(bytes);
}

function sendError(request: IncomingMessage, response: ServerResponse, error: BridgeError, site: Site): void {
  const { status, headers, body } = errorResponse(error, site.options.production);
  if (status === METHOD_NOT_ALLOWED) headers.push("allow", RPC_VERBS.join(", "));
  addMetadataHeaders(headers, error.metadata, site.filter);
  if (site.closing) headers.push("connection", "close");
  response.writeHead(status, headers).end(body);
  if (request.complete || request.destroyed) return;
  const timer = setTimeout(() => request.complete || request.destroy(), LINGER_MS).unref();
  request.on("end", () => clearTimeout(timer)).resume();
}
