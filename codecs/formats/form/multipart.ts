import { isUtf8 } from "node:buffer";
import { MIMEType } from "node:util";
import { lazyPackage } from "../../util/lazy.ts";
import { decoderOf } from "../charset.ts";
import { quote } from "../json/field-error.ts";
import { FILE_SUFFIX } from "./bind.ts";
import { MAX_PAIRS } from "./pairs.ts";

const busboy: () => typeof import("@fastify/busboy") = lazyPackage("@fastify/busboy");

interface Part {
  /** The part's headers, by lower-case name. Each character of a value is one byte. */
  headers: Partial<Record<string, string[]>>;
  readonly chunks: Buffer[];
}

/** Rewrites a multipart body as URL-encoded pairs, which is also how a tRPC-Go backend takes one. */
export async function multipartToPairs(body: Buffer, contentType: string): Promise<Buffer> {
  const { params } = new MIMEType(contentType);
  const boundary = params.get("boundary");
  if (!boundary) throw new Error("the Content-Type of a multipart body needs its boundary");
  const parts = await partsOf(body, boundary);
  return Buffer.from(parts.flatMap((part) => pairOf(part, params.get("charset") ?? "utf-8")).join("&"));
}

/** Busboy's own reading of the parts skips those that are malformed, and garbles text that is not UTF-8. */
async function partsOf(body: Buffer, boundary: string): Promise<Part[]> {
  const { Dicer } = busboy();
  const parts: Part[] = [];
  await new Promise((finished, failed) => {
    const parser = new Dicer({ boundary });
    parser.on("part", (content) => {
      const part: Part = { headers: {}, chunks: [] };
      if (parts.push(part) > MAX_PAIRS) throw new Error(`there are more than ${MAX_PAIRS} parts`);
      content.on("header", (headers) => Object.assign(part, { headers }));
      content.on("data", (chunk) => part.chunks.push(Buffer.from(chunk))).on("error", failed);
    });
    parser.on("error", failed).on("finish", () => finished(undefined));
    parser.end(body);
  });
  return parts;
}

function pairOf({ headers, chunks }: Part, formCharset: string): string[] {
  const content = Buffer.concat(chunks);
  // A disposition has the parameters of a media type.
  const { params } = new MIMEType(`part/${headers["content-disposition"]?.[0] || "none"}`);
  const written = params.get("name");
  if (written === null) throw new Error('each part needs a Content-Disposition with its name, as in name="title"');
  const name = Buffer.from(written, "latin1").toString();
  const [encoding = "binary"] = headers["content-transfer-encoding"] ?? [];
  if (!/^(binary|[78]bit)$/i.test(encoding))
    throw new Error(`the part ${quote(name)} is in ${quote(encoding)}; send it with no Content-Transfer-Encoding`);
  const type = new MIMEType(headers["content-type"]?.[0] || "text/plain");
  const fileName = params.get("filename") ?? params.get("filename*");
  // Browsers send a nameless, empty file for an input in which none was chosen.
  if (fileName === "" && content.length === 0) return [];
  if (fileName !== null || !/^text\/|json$/.test(type.essence))
    return [`${encodeURIComponent(name + FILE_SUFFIX)}=${content.toString("base64url")}`];
  const text = textIn(content, type.params.get("charset") ?? formCharset, name);
  return [`${encodeURIComponent(name)}=${encodeURIComponent(text)}`];
}

function textIn(content: Buffer, charset: string, name: string): string {
  const decode = decoderOf(charset);
  if (decode !== undefined) return decode(content, `the part ${quote(name)}`);
  if (!isUtf8(content))
    throw new Error(`the part ${quote(name)} is not UTF-8; declare its charset, or send it as a file`);
  return content.toString();
}
