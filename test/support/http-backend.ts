import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";
import { listening } from "./peers.ts";

/** Answers with what it saw, as JSON. */
export const mirror = (name) => async (request, response) => {
  const body = (await buffer(request).catch(() => "")).toString();
  const { method, url, headers, rawHeaders } = request;
  response
    .setHeader("content-type", "application/json")
    .end(JSON.stringify({ service: name, method, url, headers, rawHeaders, body }));
};

export async function httpBackend(handler = mirror("backend"), whenDone = undefined) {
  const server = createServer(handler);
  return { ...(await listening(server, 0, whenDone)), server };
}
