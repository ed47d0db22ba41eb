/** The kinds of failure: gRPC's, in the order of their numbers, each with its usual HTTP status. */
const HTTP_STATUS = {
  CANCELLED: 499,
  UNKNOWN: 500,
  INVALID_ARGUMENT: 400,
  DEADLINE_EXCEEDED: 504,
  NOT_FOUND: 404,
  ALREADY_EXISTS: 409,
  PERMISSION_DENIED: 403,
  RESOURCE_EXHAUSTED: 429,
  FAILED_PRECONDITION: 400,
  ABORTED: 409,
  OUT_OF_RANGE: 400,
  UNIMPLEMENTED: 501,
  INTERNAL: 500,
  UNAVAILABLE: 503,
  DATA_LOSS: 500,
  UNAUTHENTICATED: 401,
} as const;

export type Status = keyof typeof HTTP_STATUS;

// Object.keys forgets the type of the keys.
const STATUSES: readonly Status[] = Object.keys(HTTP_STATUS) as Status[];

export function numberOfStatus(status: Status): number {
  return STATUSES.indexOf(status) + 1;
}

export function statusOfNumber(number: number): Status | undefined {
  return STATUSES[number - 1];
}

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
  StreamIdle: 255,
  Unknown: 999,
  StreamUnknown: 1000,
  BadConfiguration: 1001,
  NoRoute: 1002,
  UpstreamStatus: 1008,
} as const;

const CODES_BY_STATUS: [Status, number[]][] = [
  ["INVALID_ARGUMENT", [Code.BadRequest, Code.InvalidRequest]],
  ["UNIMPLEMENTED", [Code.NoService, Code.NoMethod, Code.NoRoute]],
  ["DEADLINE_EXCEEDED", [Code.ServerTimeout, Code.ServerBudgetSpent, Code.Timeout, Code.BudgetSpent, Code.StreamIdle]],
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
