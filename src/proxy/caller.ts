import { randomUUID } from "node:crypto";
import { type Call, type Envelope, type Metadata, withKeys } from "../../codecs/core/index.ts";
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

/** Who a caller is, and how much of what it says is believed. The rules are the same for every protocol. */

type Caller = Pick<Call, "peer" | "headers">;

const VALID_REQUEST_ID: RegExp = /^[\x21-\x7e]{1,128}$/;
const MAX_KNOWN_ADDRESSES = 4096;
/** For each recent address, the metadata of a call that has no other. Most calls therefore allocate none. */
const addressMetadata: Map<string, Metadata> = new Map();

export function isFromTrustedProxy({ peer }: Caller, { options }: ListenerPlan): boolean {
  return isTrustedProxy(peer.address, options.trustedProxies);
}

/** The peer's address; or, if the peer is a trusted proxy, the address that it had the call from. */
export function clientAddressOf(caller: Caller, listener: ListenerPlan): string {
  const { address } = caller.peer;
  return isFromTrustedProxy(caller, listener)
    ? addressBehind(address, caller.headers, listener.options.trustedProxies)
    : address;
}

/** The id that a trusted proxy has given the request, or else a new one. */
export function requestIdOf(caller: Caller, listener: ListenerPlan): string {
  const given = isFromTrustedProxy(caller, listener) ? caller.headers[REQUEST_ID] : undefined;
  return typeof given === "string" && VALID_REQUEST_ID.test(given) ? given : randomUUID();
}

/** The caller's envelope as far as it is believed, with the caller's address in place of any that it has claimed. */
export function believedEnvelope(call: Call, listener: ListenerPlan, isStranger: boolean): Envelope {
  if (listener.metadata.isVerbatim) return call.envelope;
  const { caller, callee, flags, oneWay, metadata, attachment } = isStranger
    ? strangersEnvelope(call, listener)
    : call.envelope;
  return { caller, callee, flags, oneWay, metadata: withAddress(metadata, call, listener), attachment };
}

function withAddress(metadata: Metadata, call: Call, listener: ListenerPlan): Metadata {
  const own = metadataOfAddress(call.http?.clientAddress ?? clientAddressOf(call, listener));
  if (metadata.size === 0) return own;
  const isForged = isFromTrustedProxy(call, listener) ? isForwardedFor : isAboutProxies;
  const result = withKeys(metadata, (key) => !isForged(key));
  const address = own.get(FORWARDED_FOR);
  return address === undefined ? result : result.set(FORWARDED_FOR, address);
}

function metadataOfAddress(address: string): Metadata {
  let metadata = addressMetadata.get(address);
  if (metadata === undefined) {
    // Not from Node's pool, of which one small buffer would keep a whole slab.
    const bytes = Buffer.alloc(address.length, address, "latin1");
    // A caller on a Unix socket has no address.
    metadata = new Map(address === "" ? [] : [[FORWARDED_FOR, bytes]]);
    if (addressMetadata.size === MAX_KNOWN_ADDRESSES) addressMetadata.clear();
    addressMetadata.set(bytes.toString("latin1"), metadata);
  }
  return metadata;
}

/** Unless its trpc-trans-info is believed, a stranger sends only what `forward_headers` lists, in any protocol. */
function strangersEnvelope(call: Call, { metadata: { doubtedClaims }, options }: ListenerPlan): Envelope {
  const { envelope, headers } = call;
  const doubts = (claim: string): boolean => doubtedClaims.includes(claim);
  const filter = doubts(TRANS_INFO) ? forwardFilterOf(options.forwardHeaders) : undefined;
  // The front has mixed that header's entries with the other headers, so the metadata is read again without it.
  const sent =
    filter !== undefined && call.http !== undefined && headers[TRANS_INFO] !== undefined
      ? metadataOfHeaders({ ...headers, [TRANS_INFO]: undefined }, filter, false, call.headerLines)
      : envelope.metadata;
  const keeps = (name: string): boolean => !doubts(name.replaceAll("_", "-")) && (filter?.allows(name) ?? true);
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
