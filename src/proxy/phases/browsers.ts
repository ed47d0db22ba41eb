import { BridgeError, type Call, Code } from "../../../codecs/core/index.ts";
import { policyOf } from "../../config/method-policy.ts";
import { takesVerb, unsafeVerbsOf } from "../../router/safe-verbs.ts";
import type { CallContext } from "../context.ts";
import type { ProxyMode } from "../mode.ts";
import type { Phase, RouteParts } from "../phase.ts";
import type { RouteHandler } from "../route-handler.ts";

/** A browser sends the visitor's cookies wherever a page tells it to. These phases keep that from running a method. */

/** Refuses a request from another site's page, unless a plugin allows its origin. No plugin has run yet. */
export function checkSite({ handler, listener, plugins }: RouteParts): Phase | undefined {
  if (handler === undefined || !listener.profile.guardsBrowsers) return undefined;
  const judges = plugins.map(({ hooks }) => hooks).filter(({ allowsOrigin }) => allowsOrigin !== undefined);
  return {
    name: "checkSite",
    request(context: CallContext): BridgeError | undefined {
      const { downstream, ancestry } = context;
      // A sub-request is as foreign as the call that it is made for, whatever has become of that call's headers.
      if (!(ancestry === undefined ? isFromOtherSite(context) : ancestry.isCrossSite)) return undefined;
      const { origin } = downstream.headers;
      if (typeof origin === "string" && judges.some((hooks) => hooks.allowsOrigin?.(origin))) return undefined;
      context.isCrossSite = true;
      if (isSafeRead(context, handler) || modeOf(context, handler) === "passthrough") return undefined;
      return new BridgeError(Code.Unauthenticated, "a request from another site's page is refused", {
        fault: "caller",
        status: "PERMISSION_DENIED",
        httpStatus: 403,
      });
    },
  };
}

/** Refuses a GET, or another verb that promises to change nothing, of a method that is not safe. */
export function checkVerb({ handler, listener }: RouteParts): Phase | undefined {
  if (handler === undefined || !listener.profile.guardsBrowsers) return undefined;
  return {
    name: "checkVerb",
    request(context: CallContext): BridgeError | undefined {
      const { verb, method, downstream } = context;
      if (verb === "POST" || downstream.http?.upgrade !== false) return undefined;
      // A plugin may have led the call to another method.
      const isSafe = method === handler.method ? handler.policy.safe : policyOf(handler.client, method).safe;
      if (takesVerb(handler.route, method, isSafe, verb)) return undefined;
      // An unknown method is refused as such. With no schema, a caller that asks for events is taken at its word.
      handler.checkMethod(context);
      const mode = modeOf(context, handler);
      if (method === undefined && downstream.mode === "stream" && mode === "stream") return undefined;
      if ((method === undefined || verb === "OPTIONS") && mode === "passthrough") return undefined;
      return new BridgeError(Code.BadRequest, `this method is not marked as safe, so call it with POST, not ${verb}`, {
        fault: "caller",
        httpStatus: 405,
        httpHeaders: ["allow", unsafeVerbsOf(handler.route).join(", ")],
      });
    },
  };
}

/** A sibling subdomain or another port counts as another site too, since someone else may run it. */
function isFromOtherSite({ downstream, capabilities }: CallContext): boolean {
  // No page speaks a protocol whose headers are all metadata, and `origin` may well be a key of it.
  if (capabilities.headersAreMetadata && capabilities.exposedHeaders === undefined) return false;
  const { origin, "sec-fetch-site": site } = downstream.headers;
  if (site !== undefined) return site !== "same-origin" && site !== "none";
  // Browsers send no Sec-Fetch-Site to a plain http:// host, nor with a WebSocket's handshake.
  return origin !== undefined && !isOwnOrigin(String(origin), downstream);
}

function isOwnOrigin(origin: string, { host, headers, peer }: Call): boolean {
  const forwarded = "isTrustedProxy" in peer && peer.isTrustedProxy ? headers["x-forwarded-host"] : undefined;
  const [, own] = /^https?:\/\/(.+)$/.exec(origin.toLowerCase()) ?? [];
  return own !== undefined && (own === host || own === forwarded?.toString().toLowerCase());
}

/** The page cannot read the reply to such a request. It could read a WebSocket's messages. */
function isSafeRead({ verb, downstream }: CallContext, { policy, method }: RouteHandler): boolean {
  return (verb === "GET" || verb === "HEAD") && method !== undefined && policy.safe && !downstream.http?.upgrade;
}

function modeOf(context: CallContext, handler: RouteHandler): ProxyMode {
  return handler.modeOf(context, handler.transcoderFor(context));
}
