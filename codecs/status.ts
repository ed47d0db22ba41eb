/** The kinds of outcome, under gRPC's names, each with its usual HTTP status. */
const HTTP_STATUS = {
  CANCELLED: 499,
  UNKNOWN: 500,
  INVALID_ARGUMENT: 400,
  DEADLINE_EXCEEDED: 504,
  RESOURCE_EXHAUSTED: 429,
  UNIMPLEMENTED: 404,
  INTERNAL: 500,
  UNAVAILABLE: 503,
  UNAUTHENTICATED: 401,
} as const;

export type Status = keyof typeof HTTP_STATUS;

/** tRPC's framework codes (`ret`), and from 1001 on tRPC-Gateway's. */
export const Code = {
  BadRequest: 1,
  ReplyUnwritable: 2,
  NoService: 11,
  NoMethod: 12,
  ServerTimeout: 21,
  Overloaded: 22,
  RateLimited: 23,
  ServerBudgetSpent: 24,
  Internal: 31,
  Unauthenticated: 41,
  InvalidRequest: 51,
  Timeout: 101,
  BudgetSpent: 102,
  ConnectFailed: 111,
  RequestUnwritable: 121,
  ReplyUnreadable: 122,
  ClientRateLimited: 123,
  ClientOverloaded: 124,
  NoInstance: 131,
  NetworkFailed: 141,
  InvalidReply: 151,
  Cancelled: 161,
  FrameUnreadable: 171,
  BadConfiguration: 1001,
  NoRoute: 1002,
} as const;

const CODES_BY_STATUS: [Status, number[]][] = [
  ["INVALID_ARGUMENT", [Code.BadRequest, Code.InvalidRequest]],
  ["UNIMPLEMENTED", [Code.NoService, Code.NoMethod, Code.NoRoute]],
  ["DEADLINE_EXCEEDED", [Code.ServerTimeout, Code.ServerBudgetSpent, Code.Timeout, Code.BudgetSpent]],
  ["RESOURCE_EXHAUSTED", [Code.Overloaded, Code.RateLimited, Code.ClientRateLimited, Code.ClientOverloaded]],
  ["UNAUTHENTICATED", [Code.Unauthenticated]],
  ["UNAVAILABLE", [Code.ConnectFailed, Code.NoInstance, Code.NetworkFailed, Code.FrameUnreadable]],
  ["CANCELLED", [Code.Cancelled]],
  ["INTERNAL", [Code.ReplyUnwritable, Code.Internal, Code.RequestUnwritable, Code.ReplyUnreadable, Code.InvalidReply]],
];

export function statusOfCode(code: number): Status {
  return CODES_BY_STATUS.find(([, codes]) => codes.includes(code))?.[0] ?? "UNKNOWN";
}

export function httpStatusOf(status: Status): number {
  return HTTP_STATUS[status];
}
