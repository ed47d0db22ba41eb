import { type Call, type Envelope, type Metadata, SharedMetadata, withKeys } from "../../codecs/core/index.ts";
import {
  addressBehind,
  DYEING_FLAG,
  FORWARDED_FOR,
  forwardFilterOf,
  isAboutProxies,
  isForwardedFor,
  isTrustedProxy,
  metadataOfHeaders,
  REQUEST_ID,
  TRANS_INFO,
} from "../../codecs/protocols/index.ts";
import type { ListenerPlan } from "../config/listeners.ts";
import { LABEL_PREFIX } from "../config/metadata-keys.ts";
import { newRequestId } from "./request-id.ts";

/** Who a caller is, and how much of what it says is believed. The rules are the same for every protocol. */

type Sender = Pick<Call, "peer" | "headers">;

/** Visible ASCII but for `"` and `\`, so that an id needs no escaping in a header or a log. */
const VALID_REQUEST_ID: RegExp = /^[\x21\x23-\x5b\x5d-\x7e]{1,128}$/;
const ANY_REQUEST_ID: RegExp = /^x[-_.]request[-_.]id$/i;
const MAX_KNOWN_ADDRESSES = 4096;
/** For each recent address, the metadata of a call that has no other. Most calls therefore allocate none. */
const addressMetadata: Map<string, Metadata> = new Map();

export function isFromTrustedProxy({ peer }: Sender, { options }: ListenerPlan): boolean {
  return isTrustedProxy(peer.address, options.trustedProxies);
}

/** The peer's address; or, if the peer is a trusted proxy, the address that it had the call from. */
export function clientAddressOf(caller: Sender, listener: ListenerPlan): string {
  const { address } = caller.peer;
  return isFromTrustedProxy(caller, listener)
    ? addressBehind(address, caller.headers, listener.options.trustedProxies)
    : address;
}

/** The id that a trusted proxy has given the request, or else a new one. */
export function requestIdOf(caller: Sender, listener: ListenerPlan): string {
  const given = isFromTrustedProxy(caller, listener) ? caller.headers[REQUEST_ID] : undefined;
  return typeof given === "string" && VALID_REQUEST_ID.test(given) ? given : newRequestId();
}

/** The caller's envelope as far as it is believed. Its address, and any `requestId`, replace those that it has sent. */
export function believedEnvelope(
  call: Call,
  listener: ListenerPlan,
  isStranger: boolean,
  requestId: string | undefined,
): Envelope {
  if (listener.metadata.isVerbatim) return call.envelope;
  const { caller, callee, flags, oneWay, metadata, attachment } = isStranger
    ? strangersEnvelope(call, listener)
    : call.envelope;
  return {
    caller: caller && believedName("trpc-caller", caller, call, listener),
    callee: callee && believedName("trpc-callee", callee, call, listener),
    flags,
    oneWay,
    metadata: withOwnEntries(metadata, call, listener, requestId),
    attachment,
  };
}

/** The names for a request that passes through, whose headers the caller and the plugins have written. */
export function relayedNames(call: Call, listener: ListenerPlan, callee: string): Pick<Envelope, "caller" | "callee"> {
  const given = (header: string): string => believedName(header, String(call.headers[header] ?? ""), call, listener);
  return { caller: given("trpc-caller") || listener.name, callee: given("trpc-callee") || callee };
}

/** Empty if the gateway's own name is to stand in its place. */
function believedName(header: string, given: string, call: Sender, listener: ListenerPlan): string {
  const isReplaced = listener.metadata.replacedNames?.includes(header) ?? false;
  return given === "" || (isReplaced && !isFromTrustedProxy(call, listener)) ? "" : given;
}

function withOwnEntries(sent: Metadata, call: Call, listener: ListenerPlan, requestId: string | undefined): Metadata {
  const own = metadataOfAddress(call.http?.clientAddress ?? clientAddressOf(call, listener));
  if (sent.size === 0 && requestId === undefined) return own;
  const isForged = isFromTrustedProxy(call, listener) ? isForwardedFor : isAboutProxies;
  const metadata =
    sent.size === 0
      ? new Map<string, Buffer>()
      : withKeys(sent, (key) => !isForged(key) && (requestId === undefined || !ANY_REQUEST_ID.test(key)));
  const address = own.get(FORWARDED_FOR);
  if (address !== undefined) metadata.set(FORWARDED_FOR, address);
  return requestId === undefined ? metadata : metadata.set(REQUEST_ID, Buffer.from(requestId, "latin1"));
}

function metadataOfAddress(address: string): Metadata {
  let metadata = addressMetadata.get(address);
  if (metadata === undefined) {
    // Not from Node's pool, of which one small buffer would keep a whole slab.
    const bytes = Buffer.alloc(address.length, address, "latin1");
    // A caller on a Unix socket has no address.
    metadata = new SharedMetadata(address === "" ? [] : [[FORWARDED_FOR, bytes]]);
    if (addressMetadata.size === MAX_KNOWN_ADDRESSES) addressMetadata.clear();
    addressMetadata.set(bytes.toString("latin1"), metadata);
  }
  return metadata;
}

/** Whether the metadata with this lower-case key is removed from a stranger's call. */
export function isDoubted(key: string, { metadata: { doubtedClaims, believedLabels } }: ListenerPlan): boolean {
  if (believedLabels !== undefined && key.startsWith(LABEL_PREFIX)) return !forwardFilterOf(believedLabels).allows(key);
  return doubtedClaims.includes(key.replace(/[_.]/g, "-"));
}

/** Unless its trpc-trans-info is believed, a stranger sends only what `forward_headers` lists, in any protocol. */
function strangersEnvelope(call: Call, listener: ListenerPlan): Envelope {
  const { doubtedClaims } = listener.metadata;
  const { envelope, headers } = call;
  const hasClaims = envelope.caller !== "" || envelope.callee !== "" || envelope.flags !== 0;
  if (!hasClaims && envelope.metadata.size === 0) return envelope;
  const doubts = (claim: string): boolean => doubtedClaims.includes(claim);
  const filter = doubts(TRANS_INFO) ? forwardFilterOf(listener.options.forwardHeaders) : undefined;
  // The front has mixed that header's entries with the other headers, so the metadata is read again without it.
  const sent =
    filter !== undefined && call.http !== undefined && headers[TRANS_INFO] !== undefined
      ? metadataOfHeaders({ ...headers, [TRANS_INFO]: undefined }, filter, false, call.headerLines)
      : envelope.metadata;
  const keeps = (name: string): boolean => !isDoubted(name, listener) && (filter?.allows(name) ?? true);
  const metadata = sent.size === 0 ? sent : withKeys(sent, (key) => keeps(key.toLowerCase()));
  const dyeing = metadata.has("trpc-dyeing-key") ? DYEING_FLAG : 0;
  return {
    caller: doubts("trpc-caller") ? "" : envelope.caller,
    callee: doubts("trpc-callee") ? "" : envelope.callee,
    flags: doubts("trpc-message-type") ? dyeing : envelope.flags,
    oneWay: envelope.oneWay,
    metadata,
    attachment: envelope.attachment,
  };
}
