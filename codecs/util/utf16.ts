/**
 * Recognises UTF-16 by its byte-order mark or, since all that we read starts with ASCII, by the zero half of its first
 * character.
 */
export function utf16EncodingOf(bytes: Buffer): "utf-16le" | "utf-16be" | undefined {
  const first = bytes[0];
  const second = bytes[1];
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return "utf-16le";
  return (first === 0xfe && second === 0xff) || (first === 0 && second !== 0) ? "utf-16be" : undefined;
}
