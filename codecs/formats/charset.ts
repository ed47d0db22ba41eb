import { badRequest, UNSUPPORTED_MEDIA_TYPE } from "../core/error.ts";
import { quote } from "./json/field-error.ts";

/** Throws an error about `what` if the bytes are not in the charset. */
type Decoder = (bytes: Buffer, what: string) => string;

/** The decoder of a charset. Undefined for UTF-8, which is read as it is. */
export function decoderOf(charset: string): Decoder | undefined {
  if (/^utf-?8$/i.test(charset)) return undefined;
  const decoder = strictDecoder(charset);
  return (bytes, what) => {
    try {
      return decoder.decode(bytes);
    } catch {
      throw badRequest(`${what} is not valid ${decoder.encoding}`);
    }
  };
}

function strictDecoder(charset: string): InstanceType<typeof TextDecoder> {
  try {
    return new TextDecoder(charset, { fatal: true });
  } catch {
    throw badRequest(`the charset ${quote(charset)} is not supported; send UTF-8`, UNSUPPORTED_MEDIA_TYPE);
  }
}
