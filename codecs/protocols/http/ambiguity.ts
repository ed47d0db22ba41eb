import { badRequest, requestTooLarge } from "../../core/error.ts";
import { type HttpWire, MAX_HEADERS } from "../../transport/http-wire.ts";

/** Throws for what Node's parser lets in, and a backend might read otherwise than our routes and plugins did. */
export function refuseAmbiguity({ verb, url, headers, rawHeaders, isHeadTooLarge }: HttpWire, maxBytes: number): void {
  if (isHeadTooLarge)
    throw requestTooLarge(`the request's headers are over the limit of ${maxBytes} bytes`).with({ httpStatus: 431 });
  // Node hides the headers past its count, those that frame the body too.
  if (rawHeaders.length > 2 * MAX_HEADERS) throw badRequest(`the request has more than ${MAX_HEADERS} headers`, 431);
  // A backend that agreed would take the rest of its connection for a tunnel.
  if (verb === "CONNECT") throw badRequest("the verb CONNECT is not supported", 501);
  // The asterisk stands for the whole server, and would otherwise be routed and sent on as the path `/*`.
  if (url.startsWith("*") && (url !== "*" || verb !== "OPTIONS"))
    throw badRequest("the request's target must be a path, or * with OPTIONS");
  const coding = headers["transfer-encoding"];
  // Node undoes only the chunks, and the header ends with this hop.
  if (coding !== undefined && String(coding).toLowerCase() !== "chunked")
    throw badRequest("the only transfer coding that is supported is chunked", 501);
  // Of these two, Node shows the first and hides the rest.
  for (let index = 0; index < rawHeaders.length; index += 2) {
    const value = rawHeaders[index + 1];
    const { length } = rawHeaders[index] ?? "";
    const name = length === 4 ? "host" : length === 13 ? "authorization" : undefined;
    if (name !== undefined && value !== headers[name] && rawHeaders[index]?.toLowerCase() === name)
      throw badRequest(`the request has two different ${name} headers`);
  }
}
