export const FORWARDED_FOR = "x-forwarded-for";

/** Many servers read `_` and `.` in a name as `-`, and tRPC's keys may come in any case. */
const ABOUT_PROXIES: RegExp = /^(?:x[-_.]forwarded[-_.]|forwarded$)/i;
const ANY_FORWARDED_FOR: RegExp = /^x[-_.]forwarded[-_.]for$/i;

/** Whether a header or a key tells of the proxies before the gateway, which only a trusted proxy may do. */
export function isAboutProxies(name: string): boolean {
  return name.length >= "forwarded".length && ABOUT_PROXIES.test(name);
}

export function isForwardedFor(name: string): boolean {
  return name.length === FORWARDED_FOR.length && ANY_FORWARDED_FOR.test(name);
}
