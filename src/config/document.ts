import type { Place } from "../files/problems.ts";
import type { Store } from "../files/store.ts";

export type DocumentKey = string | number;

/** Configuration from one source. Every scalar is the text that was written, and nulls are left out, but for the names of Go's plugins. */
export interface Document {
  readonly value: unknown;
  /** The name by which problems refer to the document. */
  readonly file: string;
  /** The document's relative paths start here. */
  readonly folder: string;
  /** The text as written, before its variables were replaced. The flags have none. */
  readonly text?: string;
  /** Where the document is kept, if not in a file, and what was read from there. */
  readonly store?: Store;
  readonly stored?: Buffer;
  /** The place of the key at this path, or of the nearest thing around it that exists. */
  placeOf(path: readonly DocumentKey[]): Place;
}

/** What the locators of one document share. */
interface DocumentLink extends Pick<Document, "file" | "folder"> {
  readonly document: WeakRef<Document>;
}

/**
 * A spot in a document. Its line is looked up only if someone asks.
 * A long stream holds its route's locator, which therefore must not keep the document: the `Configuration` does that.
 */
export class Locator implements Place {
  readonly path: readonly DocumentKey[];
  private readonly link: DocumentLink;

  constructor(within: Document | Locator, path: readonly DocumentKey[] = []) {
    this.link =
      within instanceof Locator
        ? within.link
        : { file: within.file, folder: within.folder, document: new WeakRef(within) };
    this.path = path;
  }

  in(...keys: readonly DocumentKey[]): Locator {
    return new Locator(this, [...this.path, ...keys]);
  }

  /** Throws once the configuration has been replaced, so only its holder may read this. */
  get document(): Document {
    const document = this.link.document.deref();
    if (document === undefined) throw new Error("the configuration that this locator belongs to has been replaced");
    return document;
  }

  /** Where relative paths start. */
  get folder(): string {
    return this.link.folder;
  }

  get file(): string {
    return this.place.file;
  }

  get line(): number | undefined {
    return this.place.line;
  }

  get column(): number | undefined {
    return this.place.column;
  }

  private get place(): Place {
    return this.link.document.deref()?.placeOf(this.path) ?? { file: this.link.file };
  }
}

export type Located<Entry> = Entry & { readonly at: Locator };

export function isMap(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}
