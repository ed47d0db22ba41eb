import type { Place } from "../files/problems.ts";

export type Key = string | number;

/** Configuration from one source. Every scalar is the text that was written, and nulls are left out. */
export interface Document {
  readonly value: unknown;
  /** Relative paths in it start here. */
  readonly folder: string;
  /** Of the key at this path, or of the nearest thing around it that exists. */
  placeOf(path: readonly Key[]): Place;
}

/** A spot in a document. Its line is looked up only if someone asks. */
export class Locator implements Place {
  readonly document: Document;
  readonly path: readonly Key[];

  constructor(document: Document, path: readonly Key[] = []) {
    this.document = document;
    this.path = path;
  }

  in(...keys: readonly Key[]): Locator {
    return new Locator(this.document, [...this.path, ...keys]);
  }

  get file(): string {
    return this.document.placeOf(this.path).file;
  }

  get line(): number | undefined {
    return this.document.placeOf(this.path).line;
  }

  get column(): number | undefined {
    return this.document.placeOf(this.path).column;
  }
}

export type Located<Entry> = Entry & { readonly at: Locator };

export function isMap(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}
