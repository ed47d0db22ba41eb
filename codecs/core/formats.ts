import type { Dialect } from "./dialect.ts";
import type { Compressor, Serializer } from "./format.ts";

/** The known serializers and compressors, under each protocol's names for them, and the known dialects of HTTP. */
export class Formats {
  readonly serializers: Map<string, Serializer> = new Map();
  readonly compressors: Map<string, Compressor> = new Map();
  /** The dialects, in the order in which they are asked. */
  readonly dialects: Dialect[] = [];
  private readonly serializersById: Map<number, Serializer> = new Map();
  private readonly serializersByContentType: Map<string, Serializer> = new Map();
  private readonly compressorsById: Map<number, Compressor> = new Map();
  private readonly compressorsByHttpName: Map<string, Compressor> = new Map();

  addSerializer(serializer: Serializer): void {
    this.serializers.set(serializer.name, serializer);
    this.serializersById.set(serializer.trpcId, serializer);
    for (const contentType of serializer.contentTypes) this.serializersByContentType.set(contentType, serializer);
  }

  addCompressor(compressor: Compressor): void {
    this.compressors.set(compressor.name, compressor);
    this.compressorsById.set(compressor.trpcId, compressor);
    if (compressor.httpName !== undefined) this.compressorsByHttpName.set(compressor.httpName, compressor);
  }

  /** New dialects go ahead of those that are known, and replace any of the same name. */
  addDialects(added: readonly Dialect[]): void {
    const kept = this.dialects.filter(({ name }) => !added.some((each) => each.name === name));
    this.dialects.splice(0, this.dialects.length, ...added, ...kept);
  }

  /** An id that nobody registered still passes through as bytes. */
  serializerById(trpcId: number): Serializer {
    return this.serializersById.get(trpcId) ?? { name: `serialization ${trpcId}`, trpcId, contentTypes: [] };
  }

  serializerByContentType(mediaType: string): Serializer | undefined {
    return this.serializersByContentType.get(mediaType);
  }

  compressorById(trpcId: number): Compressor | undefined {
    return this.compressorsById.get(trpcId);
  }

  compressorByHttpName(name: string): Compressor | undefined {
    return this.compressorsByHttpName.get(name);
  }
}
