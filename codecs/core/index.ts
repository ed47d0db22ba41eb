/** What `src/` may use of the call model, errors and the interfaces of protocols. */

export {
  type Call,
  type Envelope,
  type Handler,
  type Headers,
  type HttpReply,
  type HttpRequest,
  httpReply,
  type MessageStream,
  NO_ENVELOPE,
  type Peer,
  type Reply,
  type Routable,
  type Steering,
  type StreamReply,
  type UnaryReply,
  unaryReply,
} from "./call.ts";
export { type Capabilities, capabilitiesOf, DEFAULT_CAPABILITIES } from "./capabilities.ts";
export { extensionsOf, filesOf, type LazyRegistry } from "./descriptor-files.ts";
export type { Dialect } from "./dialect.ts";
export {
  BridgeError,
  badRequest,
  callerLeft,
  type Fault,
  messageOf,
  replyTooLarge,
  requestTooLarge,
  SizeLimitExceeded,
  UNSUPPORTED_MEDIA_TYPE,
  unreadableReply,
  unreadableRequest,
  unsupported,
} from "./error.ts";
export type { Fields } from "./fields.ts";
export type { Compressor, ConversionOptions, Format, JsonOptions, MessageType, Serializer } from "./format.ts";
export { Formats } from "./formats.ts";
export { endsWithHop, pairsOf, recordOf, without } from "./header-lines.ts";
export { DEFAULT_STREAM_IDLE_MS, type IdleWatch, KEEPALIVE_MS, watchDownload, watchStream } from "./idle-watch.ts";
export { Lifetime, type Meter } from "./lifetime.ts";
export { MemoryBudget } from "./memory/budget.ts";
export { OUT_OF_MEMORY } from "./memory/charge.ts";
export { reclaimWith } from "./memory/reclaim.ts";
export { reserve, Workspace, withWorkspace } from "./memory/workspace.ts";
export { type Metadata, merged, NO_METADATA, SharedMetadata, withKeys, withoutKeys } from "./metadata.ts";
export type { Network } from "./network.ts";
export { type Message, message, NO_BYTES, only } from "./payload.ts";
export {
  type Address,
  type Back,
  type Certificate,
  type ClientTls,
  type ConnectOptions,
  type Context,
  type Front,
  type Listener,
  type ListenOptions,
  type Log,
  type Outbound,
  type RefusedRequest,
  type RelayOptions,
  type ServerTls,
  type Transport,
  UNIX_SOCKET,
} from "./protocol.ts";
export { resend, unaryWithResends } from "./resend.ts";
export { SHED, shedder } from "./shedding.ts";
export { Code, numberOfStatus, type Status, statusOfNumber } from "./status.ts";
