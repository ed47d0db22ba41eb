/** The codes of RST_STREAM and GOAWAY. */
export const ErrorCode = {
  NoError: 0,
  ProtocolError: 1,
  InternalError: 2,
  FlowControlError: 3,
  StreamClosed: 5,
  FrameSizeError: 6,
  RefusedStream: 7,
  Cancel: 8,
  CompressionError: 9,
  EnhanceYourCalm: 11,
  InadequateSecurity: 12,
} as const;

/** The peer has broken HTTP/2's rules, or a limit. The message is to follow "the backend" or "the caller". */
export class Violation extends Error {
  readonly code: number;

  constructor(message: string, code: number = ErrorCode.ProtocolError) {
    super(message);
    this.code = code;
  }
}

export function malformedFrame(code?: number): Violation {
  return new Violation("sent a malformed HTTP/2 frame", code);
}

export function windowTooLarge(): Violation {
  return new Violation("grants a larger window than HTTP/2 allows", ErrorCode.FlowControlError);
}

export function windowOverrun(): Violation {
  return new Violation("sent more than its window allows", ErrorCode.FlowControlError);
}
