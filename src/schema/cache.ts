import type { Place, Problem } from "../files/problems.ts";
import type { LazyFile } from "./lazy-file.ts";
import type { Schema } from "./schema.ts";
import type { Import } from "./syntax/source.ts";

/** An import as it is written. */
export type ImportStatement = Omit<Import, "at"> & { readonly at: Place };

/** What a load made of one file. It holds for as long as the file's bytes, its name and its imports stay the same. */
export interface CompiledFile {
  readonly bytes: Buffer;
  /** Equal for copies of one file, and for few others. */
  readonly fingerprint: string;
  readonly statements: readonly ImportStatement[];
  /** What each statement led to, if anything. */
  readonly imports: readonly (LazyFile | undefined)[];
  readonly result: LazyFile;
  readonly warnings: readonly Problem[];
  /** The names of the options that could not be read. */
  readonly passedOver: readonly string[];
  readonly isUnchecked: boolean;
  /** False if the file uses types that it does not import, or if some of it was left out. */
  readonly isReusable: boolean;
}

export interface CompiledSchema {
  readonly schema: Schema;
  /** Every file of the schema, by path. */
  readonly files: ReadonlyMap<string, CompiledFile>;
  /** For each file that was read, its place among the others, and its bytes. While both stay, so does the schema. */
  readonly layout: readonly string[];
  readonly bytes: readonly Buffer[];
  /** The key of the served methods, if the schema could be another for other methods. */
  readonly servedKey: string | undefined;
  readonly warnings: readonly Problem[];
}

/**
 * One load's schemas, by the sources that each was made from. No call refers to this map, or a long stream would keep
 * all of it alive.
 */
export type CompiledSchemas = ReadonlyMap<string, CompiledSchema>;

/** The schemas of one load, and those of the load before it, from which it takes what has not changed. */
export class SchemaCache {
  readonly schemas: Map<string, CompiledSchema> = new Map();
  /** How many files this load could not take from the earlier one. */
  compiledFiles: number = 0;
  private readonly earlier: CompiledSchemas;

  constructor(earlier: CompiledSchemas = new Map()) {
    this.earlier = earlier;
  }

  earlierSchema(key: string): CompiledSchema | undefined {
    return this.earlier.get(key);
  }

  /**
   * A file as the earlier load compiled it: from the schema with this key if that had the file, and else from any, as
   * when a client has been given one more path.
   */
  earlierFile(key: string, path: string): CompiledFile | undefined {
    const own = this.earlier.get(key)?.files.get(path);
    if (own !== undefined) return own;
    for (const { files } of this.earlier.values()) if (files.has(path)) return files.get(path);
    return undefined;
  }
}
