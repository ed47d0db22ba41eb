import { type Back, type Call, capabilitiesOf } from "../../codecs/core/index.ts";
import type { Method } from "../schema/methods.ts";

/** How a call crosses the gateway: as the HTTP that it came in, as one message each way, or as a stream. */
export type ProxyMode = "passthrough" | "unary" | "stream";

type Caller = Pick<Call, "capabilities" | "mode" | "takesUnary" | "http">;

/** What a route asks of the calls of one method. */
export interface RouteDemands {
  /** The request is bound by a REST rule. */
  readonly isRest: boolean;
  /** The request has validation rules to meet. */
  readonly validates: boolean;
  /** The request or the reply can hold something that is hidden. */
  readonly hides?: boolean;
  /** A caller that takes both is given one message even where a stream would be right too. */
  readonly prefersUnary?: boolean;
}

/** Picks the cheapest mode that is right, from what the two protocols declare. `method` is undefined with no schema. */
export function chooseMode(caller: Caller, back: Back, route: RouteDemands, method: Method | undefined): ProxyMode {
  if (canPassThrough(caller, back, route, method)) return "passthrough";
  if (method !== undefined) return method.kind === "unary" ? "unary" : "stream";
  // Where neither side says whether a call is unary, a stream is right for both kinds.
  const mayStream = capabilitiesOf(caller).streamsEveryCall && back.streamsEveryCall;
  if (caller.mode !== "stream") return mayStream ? "stream" : "unary";
  // To any other backend a stream would be a guess, and a wrong one runs the method without its request.
  return caller.takesUnary && (route.prefersUnary || !back.streamsEveryCall) ? "unary" : "stream";
}

/** HTTP goes through untouched to an HTTP backend, unless a schema lets the gateway do better for an RPC. */
function canPassThrough(caller: Caller, { relaysTo }: Back, route: RouteDemands, method: Method | undefined): boolean {
  if (relaysTo === undefined || caller.http === undefined) return false;
  const { relayable, plainHttp } = capabilitiesOf(caller);
  if (method === undefined) return relayable;
  if (route.hides) return false;
  // The messages of a stream would pass unread, and so could not be validated.
  if (route.validates && (method.kind !== "unary" || caller.http.upgrade)) return false;
  return plainHttp && relaysTo === "web" && !route.isRest;
}
