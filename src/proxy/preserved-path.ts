import { cleanPath, pathAsSent, withUsualEscapes } from "../../codecs/protocols/index.ts";
import type { CallContext } from "./context.ts";
import { pathAsBound } from "./rest/path-variables.ts";

/** What a backend gets of the caller's own spelling of a path. The path check has judged it before any plugin ran. */

/** Backends disagree on whether these climb. */
const DOT_SEGMENT: RegExp = /\/(?:\.|%2e){1,2}(?=$|\/)/i;
/** A backend that resolves such a path as a URL takes its first segment for a host. */
const STARTS_AS_HOST: RegExp = /^\/[/\\]/;

/** The caller's spelling of the path by which the call was routed. Undefined if there is no other than the plain one. */
export function spellingOf({ downstream, originalPath }: CallContext): string | undefined {
  const sent = downstream.http && pathAsSent(downstream.http.url);
  // A dialect may have taken the path from the body.
  return sent?.startsWith("/") && sent !== originalPath && cleanPath(sent) === originalPath ? sent : undefined;
}

/** The other paths that the backend may take the call's for: under `preserve_path`, or through a REST rule's `**`. */
export function otherSpellingsOf({ spelling, originalPath, route, downstream }: CallContext): string[] {
  const spellings = spelling === undefined ? [] : [withUsualEscapes(spelling.sent), spelling.sent];
  if (route?.entry.rest !== undefined && route.matcher.kind === "template" && downstream.http !== undefined)
    spellings.push(pathAsBound(route.matcher.template, originalPath, downstream.http.url));
  return spellings.filter((each, index) => each !== originalPath && each !== spellings[index - 1]);
}

/** The call's path as it now stands, with the segments that no rewrite has touched in the caller's spelling. */
export function preservedPathOf({ path, originalPath }: CallContext, sent: string): string {
  if (path === originalPath) return sent;
  const [now, before] = [path.split("/"), originalPath.split("/")];
  // Each with the slashes before it, and so as many as the cleaned path has.
  const spelt = sent.match(/\/+[^/]*/g) ?? [];
  let tail = "";
  while (now.length > 1 && before.length > 1 && now.at(-1) === before.pop()) {
    now.pop();
    tail = spelt.pop() + tail;
  }
  return now.join("/") + tail;
}

/** Whether backends could disagree on where the path leads, whatever the routes are. */
export function isUnsafeToPreserve(sent: string, preserved: string): boolean {
  return DOT_SEGMENT.test(sent) || STARTS_AS_HOST.test(preserved);
}

/** The path as a backend reads it that neither merges slashes nor decodes a letter before it routes. */
export function literalReadingOf(sent: string): string {
  return sent.replace(/%([0-9a-f]{2})/gi, (escaped, hex: string) =>
    /[\w.~-]/.test(String.fromCharCode(Number.parseInt(hex, 16))) ? `%25${hex}` : escaped.toUpperCase(),
  );
}
