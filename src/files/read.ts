import { isUtf8 } from "node:buffer";
import { readFileSync, statSync } from "node:fs";
import { messageOf } from "../../codecs/core/index.ts";
import { utf16EncodingOf } from "../../codecs/util/index.ts";

import { ProblemFound } from "./place.ts";

export { utf16EncodingOf };

const MAX_FILE_BYTES = 64 * 1024 * 1024;

const READ_FAILURES: Readonly<Record<string, string>> = {
  ENOENT: "there is no such file or folder",
  EACCES: "permission to read this path is denied",
  EISDIR: "this path is a folder, not a file",
};

export interface Text {
  /** The file's text, with LF line ends and no byte-order mark. */
  readonly content: string;
  /** The lines that were not UTF-8, and were taken to be GBK. */
  readonly guessedLines: ReadonlySet<number>;
}

export function readBytes(file: string): Buffer {
  try {
    return readWithinLimit(file);
  } catch (thrown) {
    throw unreadable(file, thrown);
  }
}

export function readWithinLimit(file: string, size: number = statSync(file).size): Buffer {
  if (size > MAX_FILE_BYTES) throw new Error(`the file is larger than the limit of ${MAX_FILE_BYTES} bytes`);
  return readFileSync(file);
}

export function unreadable(file: string, thrown: unknown): ProblemFound {
  const code = thrown instanceof Error && "code" in thrown ? String(thrown.code) : "";
  return new ProblemFound({ file }, READ_FAILURES[code] ?? messageOf(thrown));
}

/** Reads a text file as people save them: UTF-8 or UTF-16, with any line ends, or with lines in GBK. */
export function readText(file: string): Text {
  return decodeText(readBytes(file), file);
}

/** `file` names where the bytes came from. */
export function decodeText(bytes: Buffer, file: string): Text {
  const guessedLines = new Set<number>();
  const utf16 = utf16EncodingOf(bytes);
  const decodeBytewise = (): string => (isUtf8(bytes) ? bytes.toString() : decodeMixed(bytes, guessedLines));
  const decoded = utf16 === undefined ? decodeBytewise() : new TextDecoder(utf16).decode(bytes);
  if (decoded.includes("\0"))
    throw new ProblemFound({ file }, "the file is not text in UTF-8 or UTF-16; save it as UTF-8");
  const content = decoded.replace(/^\uFEFF+/, "");
  return { content: content.includes("\r") ? content.replace(/\r+\n|\r/g, "\n") : content, guessedLines };
}

/** Files that several editors have touched hold both encodings, so each line is judged by itself. */
function decodeMixed(bytes: Buffer, guessedLines: Set<number>): string {
  const gbk = new TextDecoder("gb18030");
  const lines = bytes.toString("latin1").split("\n");
  return lines
    .map((raw, index) => {
      const line = Buffer.from(raw, "latin1");
      // A short GBK word can pass for two-byte UTF-8, but hardly for the three bytes of a Chinese character.
      if (!/[\x80-\xff]/.test(raw) || (isUtf8(line) && /[\xe0-\xf4]/.test(raw))) return line.toString();
      guessedLines.add(index + 1);
      return gbk.decode(line);
    })
    .join("\n");
}

export const GUESSED_ENCODING = "this value is not UTF-8, and was read as GBK; save the file as UTF-8 to be sure";
