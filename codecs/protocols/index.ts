/** What `src/` may use of the fronts, the backs and their helpers. */

export { connectDialect } from "./connect/front.ts";
export { grpcBack } from "./grpc/back.ts";
export { DETAILS_KEY, detailsIn } from "./grpc/details.ts";
export { grpcDialect, grpcWebDialect } from "./grpc/front.ts";
export { grpcError } from "./grpc/status.ts";
export { hostHeaderOf, plainHttpBack, trpcOverHttpBack } from "./http/back.ts";
export { PLAIN_HTTP } from "./http/capabilities.ts";
export { messageOfBody, opensWith } from "./http/content.ts";
export { DYEING_FLAG } from "./http/envelope.ts";
export { addressBehind, addressMatcher, isAddressBlock, isTrustedProxy } from "./http/forwarded.ts";
export { httpFront } from "./http/front.ts";
export { HeaderEdits, isHeaderName } from "./http/header-edits.ts";
export {
  DEFAULT_FORWARD_HEADERS,
  EVERY_HEADER,
  forwardFilterOf,
  type HeaderFilter,
  isMetadataName,
  replyFilterOf,
  whyReserved,
} from "./http/header-filter.ts";
export { jsonValuesIn } from "./http/json-values.ts";
export {
  isSetCookie,
  linesOfMetadata,
  metadataOfHeaders,
  REQUEST_ID,
  TRANS_INFO,
  transInfoWithout,
  withoutTransInfoKeys,
} from "./http/metadata.ts";
export { acceptedFormat, mediaTypeOf, requestFormat } from "./http/negotiation.ts";
export { cleanPath, parseTarget, pathAsSent, withUsualEscapes } from "./http/path.ts";
export { PlainCall } from "./http/plain-call.ts";
export type { Profile } from "./http/profile.ts";
export { profileOf } from "./http/profiles.ts";
export { FORWARDED_FOR, isAboutProxies, isForwardedFor } from "./http/proxy-headers.ts";
export { RawBody } from "./http/raw-body.ts";
export { errorJson, errorResponse, hasNoBody, statusOfHttpStatus, withoutBody } from "./http/status.ts";
export { tcpBack, udpBack } from "./raw/back.ts";
export { tcpFront, tlsFront, udpFront } from "./raw/front.ts";
export { trpcBack } from "./trpc/back.ts";
export { trpcFront } from "./trpc/front.ts";
