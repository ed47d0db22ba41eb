import { BridgeError, type Call, Code, type HttpReply, NO_BYTES } from "../../../codecs/core/index.ts";
import type { ListenerPlan } from "../../config/listeners.ts";
import { endpointsOf, type Routing } from "../endpoints.ts";
import { openApiDocument } from "./document.ts";

/** A reload makes a new plan, and so a new document. */
const documents: WeakMap<Routing, WeakMap<ListenerPlan, Buffer>> = new WeakMap();

/** Answers a request for the document of what is routed now. */
export function openApiReply({ verb }: Call, routing: Routing, listener: ListenerPlan): HttpReply {
  if (verb !== "GET" && verb !== "HEAD") {
    const options = { fault: "caller", httpStatus: 405, httpHeaders: ["allow", "GET, HEAD"] } as const;
    throw new BridgeError(Code.NoRoute, `the OpenAPI document is read with GET, not ${verb}`, options);
  }
  const byListener = documents.get(routing) ?? new WeakMap<ListenerPlan, Buffer>();
  const body =
    byListener.get(listener) ??
    Buffer.from(JSON.stringify(openApiDocument(endpointsOf(routing, listener), listener, {})));
  documents.set(routing, byListener.set(listener, body));
  const headers = [
    "content-type",
    "application/json",
    "content-length",
    String(body.length),
    "cache-control",
    "no-cache",
  ];
  return { kind: "http", status: 200, headers, body: verb === "HEAD" ? NO_BYTES : body, trailers: () => [] };
}
