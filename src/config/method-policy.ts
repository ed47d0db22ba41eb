import { MethodOptions_IdempotencyLevel } from "@bufbuild/protobuf/wkt";
import type { Method } from "../schema/methods.ts";
import type { ClientEntry, MethodEntry } from "./keys.ts";
import { compileMethodPattern, type MethodPattern } from "./method-patterns.ts";

/** What a client's `methods` say of one method. It holds at every door. */
export interface MethodPolicy
  extends Pick<MethodEntry, "timeout" | "idempotent" | "status" | "target_service" | "hash_key"> {
  /** The entries that pick the method, widest first. Their `plugins`, `json` and `error_status` add up. */
  readonly entries: readonly MethodEntry[];
  /** The entries of another client that gets the call, of which only the `plugins` count. */
  readonly added?: readonly MethodEntry[];
  readonly hidden: boolean;
  /** The method has no side effects. */
  readonly safe: boolean;
}

type Methods = NonNullable<ClientEntry["methods"]>;
type CompiledEntry = readonly [pattern: MethodPattern, entry: MethodEntry];

export const NO_POLICY: MethodPolicy = { entries: [], hidden: false, safe: false };

const compiled: WeakMap<Methods, readonly CompiledEntry[]> = new WeakMap();

export function policyOf(
  { entry: { methods } }: { readonly entry: ClientEntry },
  method: Method | undefined,
): MethodPolicy {
  if (method === undefined) return NO_POLICY;
  const entries = methods === undefined ? [] : entriesFor(methods, method);
  const nearest = <Key extends keyof MethodEntry>(key: Key): MethodEntry[Key] =>
    entries.findLast((entry) => entry[key] !== undefined)?.[key];
  return {
    entries,
    hidden: nearest("hidden") ?? false,
    safe: nearest("safe") ?? isDeclaredSafe(method),
    timeout: nearest("timeout"),
    idempotent: nearest("idempotent"),
    status: nearest("status"),
    target_service: nearest("target_service"),
    hash_key: nearest("hash_key"),
  };
}

/** Whether a method that the schema lacks could get round what the client hides or guards. */
export function restrictsMethods({ methods = {}, hidden_fields = [] }: ClientEntry): boolean {
  return hidden_fields.length > 0 || Object.values(methods).some(({ hidden, plugins }) => hidden || plugins?.length);
}

function entriesFor(methods: Methods, method: Method): MethodEntry[] {
  // Patterns of equal width go by their text, so that the order in the file never matters.
  const patterns =
    compiled.get(methods) ??
    Object.entries(methods)
      .sort(([left], [right]) => (left < right ? -1 : 1))
      .map(([text, entry]): CompiledEntry => [compileMethodPattern(text), entry]);
  compiled.set(methods, patterns);
  return patterns
    .map(([pattern, entry]) => ({ narrowness: pattern(method) ?? -1, entry }))
    .filter(({ narrowness }) => narrowness >= 0)
    .sort((left, right) => left.narrowness - right.narrowness)
    .map(({ entry }) => entry);
}

function isDeclaredSafe({ proto, rest }: Method): boolean {
  return (
    proto.options?.idempotencyLevel === MethodOptions_IdempotencyLevel.NO_SIDE_EFFECTS ||
    rest.some(({ verb }) => verb === "GET")
  );
}
