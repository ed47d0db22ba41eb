/** Headers over HTTP, and metadata in any other protocol. Names match in any case. */
export interface Fields {
  /** The names that are present, in lower case. */
  names(): string[];
  /** A name's values, joined by commas. */
  get(name: string): string | undefined;
  getAll(name: string): string[];
  /** Control characters in a value are percent-encoded. */
  set(name: string, value: string): void;
  append(name: string, value: string): void;
  delete(name: string): void;
}
