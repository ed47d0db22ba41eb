/**
 * How fast the streams of one connection may be reset before their answers, on HTTP/2 and on tRPC. Such a stream costs
 * its caller nothing, and a backend a call.
 */
export const RAPID_RESETS = { burst: 1000, perSecond: 33 } as const;
