import type { Readable } from "node:stream";
import { type HttpRequest, without } from "../../codecs/core/index.ts";
import type { HeaderEdits } from "../../codecs/protocols/index.ts";

/** An HTTP request with its plugins' changes, for a back that passes it through or a REST rule that reads it. */
export class EditedRequest implements HttpRequest {
  private readonly base: HttpRequest;
  private readonly edits: HeaderEdits;
  private readonly newBody: Buffer | undefined;

  constructor(base: HttpRequest, edits: HeaderEdits, newBody: Buffer | undefined) {
    this.base = base;
    this.edits = edits;
    this.newBody = newBody;
  }

  get url(): string {
    return this.base.url;
  }

  get version(): string {
    return this.base.version;
  }

  get secure(): boolean {
    return this.base.secure;
  }

  get upgrade(): boolean {
    return this.base.upgrade;
  }

  get clientAddress(): string {
    return this.base.clientAddress;
  }

  endToEndHeaders(): string[] {
    return this.edits.applyToLines(this.base.endToEndHeaders());
  }

  wholeBody(): Promise<Buffer> {
    return this.newBody === undefined ? this.base.wholeBody() : Promise.resolve(this.newBody);
  }

  body(): Promise<Buffer> | Readable | null {
    return this.newBody === undefined ? this.base.body() : this.wholeBody();
  }

  trailers(): readonly string[] {
    return without(this.base.trailers(), (name) => this.edits.replaces(name));
  }

  inform(status: number, headers: string[]): void {
    this.base.inform(status, headers);
  }

  allowOrigin(): void {
    this.base.allowOrigin();
  }
}
