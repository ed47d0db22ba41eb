/** How streams of JSON messages are written in a plain HTTP body. */

export const NDJSON_TYPES: RegExp = /^application\/(x-)?(ndjson|jsonl(ines)?)\b/i;
const [LINE_FEED, CARRIAGE_RETURN, SPACE] = [0x0a, 0x0d, 0x20];

export interface TextStream {
  readonly contentType: string;
  /** `message` and `error` each take JSON, and write it on one line. */
  message(json: Buffer): Buffer;
  error(json: string): Buffer;
  readonly end: Buffer | undefined;
  /** What can be written between two messages with no effect, if the form has such a thing. */
  readonly filler: Buffer | undefined;
}

function between(before: string, after: string): (json: Buffer | string) => Buffer {
  const [start, end] = [Buffer.from(before), Buffer.from(after)];
  return (json) => Buffer.concat([start, typeof json === "string" ? Buffer.from(json) : onOneLine(json), end]);
}

export const SSE: TextStream = {
  contentType: "text/event-stream",
  message: between("data: ", "\n\n"),
  error: between("event: error\ndata: ", "\n\n"),
  // An event with no data would not be dispatched.
  end: Buffer.from("event: end\ndata: {}\n\n"),
  filler: Buffer.from(":\n\n"),
};

export const NDJSON: TextStream = {
  contentType: "application/x-ndjson",
  message: between('{"result":', "}\n"),
  error: between('{"error":', "}\n"),
  end: undefined,
  filler: undefined,
};

/** JSON that passes through unconverted may be indented, or empty. In it, a line break is only ever white space. */
function onOneLine(json: Buffer): Buffer {
  if (json.length === 0) return Buffer.from("{}");
  if (!json.includes(LINE_FEED) && !json.includes(CARRIAGE_RETURN)) return json;
  return Buffer.from(json.map((byte) => (byte === LINE_FEED || byte === CARRIAGE_RETURN ? SPACE : byte)));
}
