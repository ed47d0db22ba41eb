import { cleanPath, withUsualEscapes } from "../../codecs/protocols/index.ts";

/** How many readings a path may have, and how long they may be in all. This bounds the work that a caller can cause. */
const MAX_READINGS = 32;
const MAX_CHARACTERS: number = 32 * 1024;

/** What some common backend does to a path before it routes it, in the order in which backends do these things. */
const QUIRKS: readonly ((path: string) => string)[] = [
  // Tomcat and Jetty drop `;name=value` from each segment, so that `..;` is `..`.
  (path) => path.replace(/;[^/]*/g, ""),
  // nginx and Go decode a path before they split it. Old IIS also takes overlong UTF-8.
  withSlashesDecoded,
  // IIS, and any backend behind a second proxy, decodes twice.
  (path) =>
    withSlashesDecoded(
      path.replace(/%25(?:u00)?([\da-f]{2})/gi, (_, hex: string) => `%${hex.toUpperCase()}`).replaceAll("%2E", "."),
    ),
  // IIS, and other servers on Windows, take a backslash for a slash.
  (path) => path.replace(/%5C|%C1%9C/g, "/"),
  // A proxy that passes on the decoded path makes these characters mean something to the next server.
  (path) => path.replace(/(?:;|%3B)[^/]*/g, ""),
  (path) => path.replace(/%(?:00|3F|23).*/s, ""),
  // Windows ignores the name of a file's stream, and the dots and spaces that end a name.
  (path) => path.split("/").map(windowsName).join("/"),
];

/** Whether a path could have any other reading than itself, apart from the case of its letters. */
export function isUnusual(path: string): boolean {
  return /[^\w/~.-]|\.(?:\/|$)|\/\//.test(path);
}

/** The paths that common backends may take this one for, each cleaned. Undefined if there are too many to try. */
export function readingsOf(path: string): Set<string> | undefined {
  const spellings = new Set([cleanPath(path), withUsualEscapes(path)]);
  for (const quirk of QUIRKS) {
    for (const spelling of [...spellings]) spellings.add(quirk(spelling));
    if (spellings.size > MAX_READINGS || (spellings.size - 1) * path.length > MAX_CHARACTERS) return undefined;
  }
  // A backend that does not merge slashes lets `..` remove an empty segment, and so climbs less far.
  const unmerged = [...spellings].filter((each) => each.includes("//") && each.includes("..")).map(withoutDotSegments);
  return new Set([...spellings, ...unmerged].map(cleanPath));
}

function withSlashesDecoded(path: string): string {
  return path.replace(/%2F|%C0%AF/g, "/").replaceAll("%C0%AE", ".");
}

function windowsName(segment: string): string {
  const stream = segment.search(/:|%3A/);
  const name = stream >= 0 && /\$|%24/.test(segment) ? segment.slice(0, stream) : segment;
  let end = name.length;
  while (name[end - 1] === "." || name.endsWith("%20", end)) end -= name[end - 1] === "." ? 1 : 3;
  return end > 0 ? name.slice(0, end) : name.replaceAll("%20", "");
}

function withoutDotSegments(path: string): string {
  const segments: string[] = [];
  for (const segment of path.split("/").slice(1)) {
    if (segment === "..") segments.pop();
    else if (segment !== ".") segments.push(segment);
  }
  return `/${segments.join("/")}`;
}
