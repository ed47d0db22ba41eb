import {
  DEFAULT_FORWARD_HEADERS,
  isAboutProxies,
  isForwardedFor,
  isMetadataName,
  type Profile,
  TRANS_INFO,
  whyReserved,
} from "../../codecs/protocols/index.ts";
import type { Problems } from "../files/problems.ts";
import type { Located } from "./document.ts";
import type { ListenerEntry } from "./keys.ts";
import { parseFlag } from "./values.ts";

/** What a listener's keys and its profile say about the metadata that crosses it. */
export interface MetadataRules {
  /** The reply metadata that chooses a success's status, in lower case. */
  readonly statusKey: string | undefined;
  /** The headers of an HTTP backend's response that are metadata. Undefined for the usual ones. */
  readonly backendHeaders: readonly string[] | undefined;
  /** Those of `CALLER_CLAIMS` that are taken only from a trusted proxy. */
  readonly doubtedClaims: readonly string[];
  /** If strangers are doubted, the patterns of `forward_headers` that let their routing labels pass. */
  readonly believedLabels?: readonly string[];
  /** Those of trpc-caller and trpc-callee that plugins and routes see, but that backends get only from a trusted proxy. */
  readonly replacedNames?: readonly string[];
  /** The call is the operator's own, from the command line, and its metadata goes as it was typed. */
  readonly isVerbatim?: boolean;
}

/** Metadata with this prefix is a label to Polaris's routing rules, in the gateway and in the services behind it. */
export const LABEL_PREFIX = "selector-meta-";

/** What a caller says of itself, or of where its call is to go. */
const CALLER_CLAIMS: readonly string[] = [
  ...["trpc-caller", "trpc-callee", "trpc-message-type", TRANS_INFO],
  ...["trpc-env", "trpc-dyeing-key", "trpc-canary", "x-real-ip"],
];

export function planMetadata(
  entry: Located<ListenerEntry>,
  profile: Profile,
  replyHeaders: readonly string[] | undefined,
  problems: Problems,
): MetadataRules {
  warnOfUnusableNames(entry, "forward_headers", problems);
  warnOfUnusableNames(entry, "reply_headers", problems);
  const statusKey = statusKeyOf(entry, profile, problems);
  const wanted = [...(replyHeaders ?? []), ...(statusKey === undefined ? [] : [statusKey, "location"])];
  const named = (entry.forward_headers ?? []).map((name) => name.toLowerCase());
  // A wider pattern, such as `x-*`, was not written with these names in mind.
  const isNamed = (claim: string): boolean =>
    named.includes(claim) || (claim.startsWith("trpc-") && named.includes("trpc-*"));
  return {
    statusKey,
    backendHeaders: wanted.length === 0 ? undefined : [...DEFAULT_FORWARD_HEADERS, ...wanted],
    doubtedClaims: profile.believesCallers ? [] : CALLER_CLAIMS.filter((claim) => !isNamed(claim)),
    believedLabels: profile.believesCallers ? undefined : named.filter((name) => name.startsWith(LABEL_PREFIX)),
    replacedNames: profile.namesCalls ? ["trpc-caller", "trpc-callee"].filter((name) => !isNamed(name)) : undefined,
  };
}

function statusKeyOf(entry: Located<ListenerEntry>, { defaults }: Profile, problems: Problems): string | undefined {
  const name = (entry.status_metadata ?? defaults?.status_metadata ?? "").toLowerCase();
  if (name === "" || parseFlag(name) === false) return undefined;
  if (parseFlag(name) === undefined && isMetadataName(name) && whyReserved(name) === undefined) return name;
  problems.error(
    entry.at.in("status_metadata"),
    `status_metadata: expected the name of reply metadata, such as x-http-code, or false; got "${entry.status_metadata}"`,
  );
  return undefined;
}

function warnOfUnusableNames(
  entry: Located<ListenerEntry>,
  key: "forward_headers" | "reply_headers",
  problems: Problems,
): void {
  for (const [index, written] of (entry[key] ?? []).entries()) {
    const name = written.toLowerCase();
    const reason = key === "forward_headers" ? whyNotForwarded(name, entry) : whyNotReturned(name);
    if (reason !== undefined)
      problems.warn(entry.at.in(key, index), `${key}: "${written}" has no effect, since ${reason}; remove it`);
  }
}

function whyNotForwarded(name: string, { trusted_proxies = [] }: ListenerEntry): string | undefined {
  if (CALLER_CLAIMS.includes(name)) return undefined;
  if (isAboutProxies(name) && !isForwardedFor(name) && trusted_proxies.length === 0)
    return "this name is taken only from trusted_proxies, and the listener has none";
  return whyUnusable(name);
}

function whyNotReturned(name: string): string | undefined {
  if (name === "date") return "the gateway dates its own responses";
  return isForwardedFor(name) ? "the caller's address is never sent back" : whyUnusable(name);
}

function whyUnusable(pattern: string): string | undefined {
  if (!isMetadataName(pattern.replaceAll("*", "-"))) return 'a name has only letters, digits, "-", "_" and "."';
  return whyReserved(pattern);
}
