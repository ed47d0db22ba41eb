import type { Method } from "../schema/methods.ts";
import type { Route } from "./route.ts";

/** HTTP promises that these change nothing, so links, crawlers and caches send them freely. */
const SAFE_VERBS: readonly string[] = ["GET", "HEAD", "OPTIONS", "TRACE"];

/**
 * Whether a public listener lets this verb call a method by this route. `isSafe` is the method's policy. A REST rule
 * that names the verb is the only way to call by that rule, and so is served even if the method is not safe.
 */
export function takesVerb(route: Route, method: Method | undefined, isSafe: boolean, verb: string): boolean {
  if (isSafe || !SAFE_VERBS.includes(verb) || method?.kind === "server_streaming") return true;
  return route.entry.rest !== undefined && route.verbs.includes(verb);
}

/** For the Allow header of a refusal. */
export function unsafeVerbsOf({ verbs }: Route): string[] {
  return verbs.length === 0 ? ["POST", "PUT", "PATCH", "DELETE"] : verbs.filter((verb) => !SAFE_VERBS.includes(verb));
}
