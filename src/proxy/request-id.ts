import { randomFillSync } from "node:crypto";

const IDS_AT_ONCE = 128;
const HEX: Buffer = Buffer.from("0123456789abcdef");
const LAYOUT = "xxxxxxxx-xxxx-4xxx-yxxx-xxxxxxxxxxxx";

let ids = "";
let next = 0;

/** A random UUID. They are made in batches, since `randomUUID` joins each from twenty strings, at several times the cost. */
export function newRequestId(): string {
  if (next === ids.length) {
    ids = randomIds();
    next = 0;
  }
  next += LAYOUT.length;
  return ids.slice(next - LAYOUT.length, next);
}

function randomIds(): string {
  const bytes = randomFillSync(Buffer.allocUnsafeSlow(IDS_AT_ONCE * LAYOUT.length));
  for (let column = 0; column < LAYOUT.length; column++) {
    const mark = LAYOUT.charAt(column);
    // The variant's digit has its top bits set to 10.
    const [mask, fixed] = mark === "y" ? [0x3, 0x8] : [0xf, 0];
    const literal = mark === "x" || mark === "y" ? undefined : mark.charCodeAt(0);
    for (let at = column; at < bytes.length; at += LAYOUT.length)
      bytes[at] = literal ?? HEX[((bytes[at] ?? 0) & mask) | fixed] ?? 0;
  }
  return bytes.toString("latin1");
}
