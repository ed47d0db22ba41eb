import { percentDecode } from "../../../../../codecs/util/index.ts";
import { type FormField, piecesOf, type Syntax } from "./form.ts";

const BOUNDARY: RegExp =
  /^[^;]*(?:;\s*charset="?[\w-]+"?)?;\s*boundary=(?:"([^"\\]{1,70})"|([^\s";]{1,70}))\s*(?:;\s*charset="?[\w-]+"?)?$/i;
const HEAD: RegExp = /^\r\n(?:[\w-]+:[^\r\n]*\r\n){1,16}\r\n/;
const DISPOSITION: RegExp =
  /^(.*?\r\ncontent-disposition: *form-data; *name=)("[^"\\\r\n]*"|[\w.-]+)((?:; *filename\*?=(?:"(?:[^"\\\r\n]|\\[^\r\n])*"|[^\s";]*)){0,2})\r\n/is;
const MAX_HEAD_BYTES = 8192;

/**
 * Parts are cut apart, not decoded, so they go on exactly as they came. Only the plain form that browsers and
 * libraries write is taken: in any other, a backend might find a field that we did not.
 */
export function multipart(contentType: string): Syntax {
  const [, quoted, bare] = BOUNDARY.exec(contentType) ?? [];
  if ((quoted ?? bare) === undefined) throw new Error("the Content-Type has no plain boundary");
  const mark = `--${quoted ?? bare}`;
  return {
    split(text: string): FormField[] {
      const [, ...parts] = piecesOf(`\r\n${text}`, `\r\n${mark}`);
      if (text !== "" && !parts.pop()?.startsWith("--")) throw new Error("the last boundary is missing");
      if (parts.some((part) => part.includes(mark))) throw new Error("a part holds the boundary");
      return parts.map(entryOf);
    },
    entry(name: string, value: string): FormField {
      if (value.includes(mark)) throw new Error("a value to be added holds the boundary");
      const written = bytesOf(`"${name.replace(/["\\\r\n]/g, encodeURIComponent)}"`);
      return {
        name,
        isFile: false,
        text: ["\r\nContent-Disposition: form-data; name=", written, `\r\n\r\n${bytesOf(value)}`],
      };
    },
    join: (parts) => `${parts.map((part) => `${mark}${part}\r\n`).join("")}${mark}--\r\n`,
  };
}

function entryOf(part: string): FormField {
  const [head = ""] = HEAD.exec(part.slice(0, MAX_HEAD_BYTES)) ?? [];
  const [, before = "", written, fileNames = ""] = DISPOSITION.exec(head) ?? [];
  if (written === undefined || head.match(/\r\ncontent-disposition:/gi)?.length !== 1)
    throw new Error('a part does not have one header like Content-Disposition: form-data; name="x"');
  return {
    name: percentDecode(written.replaceAll('"', "")).toString(),
    isFile: /^; *filename=(?:"[^"]|[^";])/i.test(fileNames),
    text: [before, written, part.slice(before.length + written.length)],
  };
}

function bytesOf(text: string): string {
  return Buffer.from(text).toString("latin1");
}
