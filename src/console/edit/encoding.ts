import { diffArrays } from "diff";
import { lazy } from "../../../codecs/util/index.ts";
import { decodeText, utf16EncodingOf } from "../../files/read.ts";
import { ConsoleError } from "../error.ts";

/** The line ends that `decodeText` knows. */
const LINE_END: RegExp = /(\r+\n|\r|\n)/;

/** Reads bytes as a string of the encoding's units, without judging them, and writes such a string back. */
interface Units {
  readonly mark: RegExp;
  read(bytes: Buffer): string;
  write(units: string): Buffer;
  /** The units of a new line. */
  encode(line: string): string;
}

/**
 * The bytes of a file whose text is now `text`. The lines that stay keep their very bytes, and the new
 * ones follow the file's encoding and line ends.
 */
export function withText(bytes: Buffer, text: string, file: string): Buffer {
  const { content, guessedLines } = decodeText(bytes, file);
  const units = unitsOf(bytes, guessedLines.size > 0);
  const whole = units.read(bytes);
  const mark = units.mark.exec(whole)?.[0] ?? "";
  // Lines and their ends, in turn.
  const written = whole.slice(mark.length).split(LINE_END);
  const lines: [units: string, end: string | undefined][] = [];
  let next = 0;
  for (const { added, removed, value } of diffArrays(content.split("\n"), text.split("\n"))) {
    for (const line of value) {
      if (added) lines.push([units.encode(line), written[next - 1]]);
      else if (!removed) lines.push([written[next] ?? "", written[next + 1]]);
      if (!added) next += 2;
    }
  }
  const last = lines.pop()?.[0] ?? "";
  const result = units.write(mark + lines.map(([line, end]) => line + (end ?? written[1] ?? "\n")).join("") + last);
  if (decodeText(result, file).content !== text)
    throw new ConsoleError(422, "This text cannot be written in the file's encoding; save the file as UTF-8 first.");
  return result;
}

function unitsOf(bytes: Buffer, isGbk: boolean): Units {
  const utf16 = utf16EncodingOf(bytes);
  if (utf16 !== undefined) {
    const inOrder = (each: Buffer): Buffer => (utf16 === "utf-16le" ? each : Buffer.from(each).swap16());
    return {
      mark: /^\uFEFF*/,
      read: (each) => inOrder(each).toString("utf16le"),
      write: (units) => inOrder(Buffer.from(units, "utf16le")),
      encode: (line) => line,
    };
  }
  return {
    mark: /^(\xef\xbb\xbf)*/,
    read: (each) => each.toString("latin1"),
    write: (units) => Buffer.from(units, "latin1"),
    encode: (line) =>
      isGbk
        ? line.replace(/\P{ASCII}/gu, (character) => gbkUnits().get(character) ?? "?")
        : Buffer.from(line).toString("latin1"),
  };
}

/** Node only decodes GBK, so the way back is found by decoding every pair of bytes. */
const gbkUnits: () => ReadonlyMap<string, string> = lazy(() => {
  const decoder = new TextDecoder("gb18030");
  const units = new Map<string, string>();
  for (let lead = 0x81; lead <= 0xfe; lead++) {
    for (let trail = 0x40; trail <= 0xfe; trail++)
      units.set(decoder.decode(Uint8Array.of(lead, trail)), String.fromCharCode(lead, trail));
  }
  return units;
});
