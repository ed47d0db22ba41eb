/** These functions go byte by byte, since `replace` keeps an object for each match, and a body may have millions. */

const [PERCENT, PLUS, SPACE] = [0x25, 0x2b, 0x20];
const HIGH_BYTE: RegExp = /[\x80-\xff]/;
const HEX_DIGITS = "0123456789ABCDEF";
/** The value of each hex digit, by its character code; -1 for other characters. */
const HEX_VALUES: Int8Array = Int8Array.from({ length: 256 }, (_, char) =>
  char < 0x80 ? HEX_DIGITS.indexOf(String.fromCharCode(char).toUpperCase()) : -1,
);

export function percentEncode(bytes: Buffer): string {
  const escaped = Buffer.alloc(3 * bytes.length, PERCENT);
  bytes.forEach((byte, index) => {
    escaped[3 * index + 1] = HEX_DIGITS.charCodeAt(byte >> 4);
    escaped[3 * index + 2] = HEX_DIGITS.charCodeAt(byte & 15);
  });
  return escaped.toString("latin1");
}

/** Makes any text fit for a header, as gRPC does its messages. */
export function percentEncodeUnprintable(text: string): string {
  return text.replace(/[^\x20-\x24\x26-\x7e]+/g, (run) => percentEncode(Buffer.from(run)));
}

/** Each character of `text` is one byte. Escapes those above 127, which a URL should not have. */
export function percentEncodeHighBytes(text: string): string {
  return HIGH_BYTE.test(text)
    ? text.replace(/[\x80-\xff]+/g, (run) => percentEncode(Buffer.from(run, "latin1")))
    : text;
}

/** Each character of `text` is one byte. Writes a name or a value of a form, as Go does. */
export function formEncode(text: string): string {
  return text.replace(/[^\w.~ -]+/g, (run) => percentEncode(Buffer.from(run, "latin1"))).replaceAll(" ", "+");
}

/** Each character of `text` is one byte. Leaves a `%` that starts no escape as it is. */
export function percentDecode(text: string): Buffer {
  return decode(text, PLUS);
}

/** As `percentDecode`, for a name or a value in a query or a form, where `+` is a space. */
export function formDecode(text: string): Buffer {
  return decode(text, SPACE);
}

function decode(text: string, plus: number): Buffer {
  const bytes = Buffer.from(text, "latin1");
  const digitAt = (index: number): number => HEX_VALUES[bytes[index] ?? 0] ?? -1;
  let length = 0;
  for (let index = 0; index < bytes.length; index++) {
    const byte = bytes[index] ?? 0;
    const escaped = byte === PERCENT ? (digitAt(index + 1) << 4) | digitAt(index + 2) : -1;
    if (escaped >= 0) index += 2;
    bytes[length++] = escaped >= 0 ? escaped : byte === PLUS ? plus : byte;
  }
  return bytes.subarray(0, length);
}
