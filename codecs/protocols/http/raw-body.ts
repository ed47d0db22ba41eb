import type { Serializer } from "../../core/format.ts";

/** tRPC's id for bytes that are not a message. */
const RAW_ID = 4;

/** Labels the content of a `google.api.HttpBody`, which an HTTP caller gets as it is. */
export class RawBody implements Serializer {
  readonly name: string = "raw";
  readonly trpcId: number = RAW_ID;
  readonly contentType: string;
  readonly contentTypes: readonly [string];

  /** The type is the backend's text, so it may be missing, or unfit for a header. */
  constructor(contentType: string) {
    this.contentType = /^[\x20-\x7e]{1,1024}$/.test(contentType) ? contentType.trim() : "application/octet-stream";
    this.contentTypes = [this.contentType];
  }
}
