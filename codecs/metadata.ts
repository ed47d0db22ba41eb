/** Key-value pairs that travel beside a message. Values are bytes, as in tRPC's `trans_info`. */
export type Metadata = ReadonlyMap<string, Buffer>;

/** Shared by every call and reply that has none, so that the common case allocates nothing. */
export const NO_METADATA: Metadata = new Map();

/** tRPC servers copy the request's entries into the reply, which would hand callers the credentials added on their way. */
export function withoutEchoes(reply: Metadata, request: Metadata): Metadata {
  if (reply.size === 0 || request.size === 0) return reply;
  return new Map([...reply].filter(([key, value]) => !request.get(key)?.equals(value)));
}

export function merged(first: Metadata, second: Metadata): Metadata {
  if (second.size === 0) return first;
  return first.size === 0 ? second : new Map([...first, ...second]);
}
