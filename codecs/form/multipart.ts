import { FILE_SUFFIX } from "./bind.ts";
import { MAX_PAIRS } from "./pairs.ts";

/** Rewrites a multipart body as URL-encoded pairs, which is also how a tRPC-Go backend takes one. */
export async function multipartToPairs(body: Buffer, contentType: string): Promise<Buffer> {
  const { Busboy } = await import("@fastify/busboy");
  const parser = new Busboy({
    headers: { "content-type": contentType },
    limits: { fieldSize: body.length, parts: MAX_PAIRS },
  });
  const parts: { name: string; text: () => string }[] = [];
  await new Promise((finished, failed) => {
    parser.on("field", (name, value) => parts.push({ name, text: () => encodeURIComponent(value.toWellFormed()) }));
    parser.on("file", (name, content, fileName) => {
      const chunks: Buffer[] = [];
      content.on("data", (chunk: Buffer) => chunks.push(chunk)).on("error", failed);
      // Browsers send a nameless, empty file for an input in which none was chosen.
      if (fileName !== "")
        parts.push({ name: name + FILE_SUFFIX, text: () => Buffer.concat(chunks).toString("base64url") });
    });
    parser.on("partsLimit", () => failed(new Error(`there are more than ${MAX_PAIRS} parts`)));
    parser
      .on("error", failed)
      .on("finish", () => finished(undefined))
      .end(body);
  });
  return Buffer.from(parts.map(({ name, text }) => `${encodeURIComponent(name)}=${text()}`).join("&"));
}
