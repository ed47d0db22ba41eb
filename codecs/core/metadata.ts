/**
 * Key-value pairs that travel beside a message. Values are bytes, as in tRPC's `trans_info`. For a key that came
 * several times, `get` gives its values joined.
 */
export type Metadata = ReadonlyMap<string, Buffer>;

/** Shared by every call and reply that has none, so that the common case allocates nothing. */
export const NO_METADATA: Metadata = new Map();

const COMMA: Buffer = Buffer.from(", ");

/** Metadata in which some key repeats. All other metadata is a plain Map, which is cheaper to make. */
class RepeatedMetadata extends Map<string, Buffer> {
  /** The values apart, keyed by what `get` gives, so that a module's `set` or `delete` leaves no stale values in force. */
  readonly apart: Map<Buffer, readonly Buffer[]> = new Map();
}

/** A key's values, apart and in order. */
export function valuesOf(metadata: Metadata, key: string): readonly Buffer[] {
  const value = metadata.get(key);
  if (value === undefined) return [];
  return (metadata instanceof RepeatedMetadata ? metadata.apart.get(value) : undefined) ?? [value];
}

/** Sets a key to one value or more. Use what it returns, which may be another map. */
export function withValues(
  metadata: Map<string, Buffer>,
  key: string,
  values: readonly Buffer[],
  joined: Buffer = join(key, values),
): Map<string, Buffer> {
  if (values.length === 1) return metadata.set(key, joined);
  const result = metadata instanceof RepeatedMetadata ? metadata : new RepeatedMetadata(metadata);
  // A view of its own, since other keys may hold the same buffer.
  const value = joined.subarray();
  result.apart.set(value, values);
  return result.set(key, value);
}

/** A copy with only some of the keys. */
export function withKeys(metadata: Metadata, keeps: (key: string) => boolean): Map<string, Buffer> {
  let result = new Map<string, Buffer>();
  for (const [key, value] of metadata) {
    if (!keeps(key)) continue;
    if (metadata instanceof RepeatedMetadata) result = withValues(result, key, valuesOf(metadata, key), value);
    else result.set(key, value);
  }
  return result;
}

/** The metadata itself if `drops` picks none of its keys, and else a copy without them. */
export function withoutKeys(metadata: Metadata, drops: (key: string) => boolean): Metadata {
  for (const key of metadata.keys()) if (drops(key)) return withKeys(metadata, (each) => !drops(each));
  return metadata;
}

/** tRPC servers copy the request's entries into the reply, which would hand callers the credentials added on their way. */
export function withoutEchoes(reply: Metadata, request: Metadata): Metadata {
  if (reply.size === 0 || request.size === 0) return reply;
  let result = new Map<string, Buffer>();
  for (const [key, value] of reply) {
    if (request.get(key)?.equals(value)) continue;
    const own = without(valuesOf(reply, key), valuesOf(request, key));
    if (own.length > 0) result = withValues(result, key, own);
  }
  return result;
}

/**
 * Leading and trailing metadata as one. A key that is in both keeps the values of both, without saying any twice;
 * where there is room for one value only, as in `trans_info`, the later wins.
 */
export function merged(first: Metadata, second: Metadata): Metadata {
  if (second.size === 0) return first;
  if (first.size === 0) return second;
  let result = withKeys(first, () => true);
  for (const [key, value] of second) {
    const later = valuesOf(second, key);
    result = withValues(result, key, [...without(valuesOf(first, key), later), ...later], value);
  }
  return result;
}

function without(values: readonly Buffer[], others: readonly Buffer[]): readonly Buffer[] {
  if (values.length === 0 || others.length === 0) return values;
  const known = new Set(others.map((value) => value.toString("latin1")));
  return values.filter((value) => !known.has(value.toString("latin1")));
}

function join(key: string, values: readonly Buffer[]): Buffer {
  if (values.length === 1 && values[0] !== undefined) return values[0];
  return Buffer.concat(key.endsWith("-bin") ? values : values.flatMap((value) => [COMMA, value]).slice(1));
}

/** Metadata that many calls share and that never changes, so that a protocol may encode it once for all of them. */
export class SharedMetadata extends Map<string, Buffer> {}
