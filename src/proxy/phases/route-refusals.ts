import { BridgeError, type Call, Code, type HttpReply, httpReply } from "../../../codecs/core/index.ts";
import { shorten } from "../../../codecs/formats/index.ts";
import { percentEncodeUnprintable } from "../../../codecs/util/index.ts";
import type { RouteGroup } from "../../router/group.ts";
import { withoutPort } from "../../router/hosts.ts";
import type { Route } from "../../router/route.ts";
import { type Router, verbOf } from "../../router/router.ts";
import { schemaPending } from "../route-handler.ts";

/** What the route phase answers when it does not send a call on. */

export function noRouteError(call: Call, router: Router, awaitsSchema: boolean): BridgeError {
  const path = call.path.length > 200 ? shorten(call.path) : call.path;
  const verbs = router.find(call) ? [] : router.findAll(call).flatMap(verbsTakenBy);
  if (verbs.length > 0) {
    const allow = [...new Set(verbs)].join(", ");
    return new BridgeError(Code.NoRoute, `${path} takes ${allow}, not ${verbOf(call)}`, {
      fault: "caller",
      httpStatus: 405,
      httpHeaders: ["allow", allow],
    });
  }
  return awaitsSchema
    ? schemaPending()
    : new BridgeError(Code.NoRoute, `no route matches ${path}`, { fault: "caller" });
}

function verbsTakenBy({ verbs = new Set(), isRest }: RouteGroup): string[] {
  return [...verbs].flatMap((verb) => (verb === "GET" && isRest ? [verb, "HEAD"] : verb));
}

/** Undefined for a caller that cannot follow a redirect, or a route that wants none. */
export function tlsRedirect(call: Call, { entry }: Route): HttpReply | undefined {
  const status = entry.https_redirect_status ?? 301;
  if (!call.capabilities?.plainHttp || status >= 400) return undefined;
  const host = percentEncodeUnprintable(withoutPort(call.host)).replace(/[/\\@?#]/g, "");
  const query = call.query === "" ? "" : `?${call.query}`;
  return httpReply(status, ["location", `https://${host}${call.path}${query}`, "content-length", "0"]);
}

export function tlsRequiredError({ entry: { https_redirect_status: status = 0 } }: Route): BridgeError {
  return new BridgeError(Code.Unauthenticated, "this route is served over TLS only", {
    fault: "caller",
    status: "PERMISSION_DENIED",
    httpStatus: status >= 400 ? status : 403,
  });
}
