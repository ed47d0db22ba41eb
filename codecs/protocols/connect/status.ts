import type { BridgeError } from "../../core/error.ts";
import { recordOf } from "../../core/header-lines.ts";
import { withKeys } from "../../core/metadata.ts";
import { DETAILS_KEY, detailsIn } from "../grpc/details.ts";
import { originalCode } from "../grpc/status.ts";
import { addRpcMetadata } from "../http/metadata.ts";

export function connectError(error: BridgeError, production: boolean): object {
  const details = detailsIn(error.metadata).map(({ typeUrl, value }) => ({
    type: typeUrl.slice(typeUrl.lastIndexOf("/") + 1),
    value: Buffer.from(value).toString("base64").replace(/=+$/, ""),
  }));
  const code = error.status === "CANCELLED" ? "canceled" : error.status.toLowerCase();
  return { code, message: error.messageFor(production), details };
}

/** A failure's trailers, without the details, which Connect carries in the error itself. */
export function errorTrailers(error: BridgeError, prefix: string): string[] {
  return addRpcMetadata(
    originalCode(error),
    withKeys(error.metadata, (key) => key !== DETAILS_KEY),
    prefix,
  );
}

/** The last frame of a stream. */
export function endOfStream(trailers: readonly string[], error: object | undefined): Buffer {
  const metadata = Object.fromEntries(
    Object.entries(recordOf(trailers)).map(([name, value]) => [name, [value].flat()]),
  );
  return Buffer.from(JSON.stringify({ error, metadata }));
}
