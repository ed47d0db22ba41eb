import type { DescMessage, Registry as TypeRegistry } from "@bufbuild/protobuf";

/** A message's schema, with the registry that resolves its `Any` values and extensions. */
export interface MessageType {
  readonly descriptor: DescMessage;
  readonly registry: TypeRegistry;
}

export interface JsonOptions {
  readonly names: "proto" | "camel";
  readonly enums: "numbers" | "names";
  readonly defaults: "print" | "omit";
  readonly unknownFields: "refuse" | "ignore";
  /** Refuses an enum name that the schema lacks, even where unknown fields are ignored. */
  readonly refusesUnknownEnums?: boolean;
  /** Queries and forms are bound by the rules of tRPC-Go's HTTP service. */
  readonly bindsAsGo?: boolean;
  /** Members that the type lacks and that are passed over all the same, as `package.Message/name`. */
  readonly droppedFields?: ReadonlySet<string>;
}

export interface ConversionOptions {
  readonly json: JsonOptions;
  /** A longer result must throw `SizeLimitExceeded`, without being built first. */
  readonly maxBytes: number;
}

/** Throws, or rejects with, an error that names the cause if the bytes do not fit the type. */
export type Conversion = (bytes: Buffer, type: MessageType, options: ConversionOptions) => Buffer | Promise<Buffer>;

/**
 * One way to write a message. Protobuf is the hub through which every conversion goes; a
 * serialization that cannot be converted passes through the gateway as bytes.
 */
export interface Serializer {
  readonly name: string;
  /** The serializer's `content_type` in a tRPC head. */
  readonly trpcId: number;
  /** Lower-case media types. The first labels what we send. */
  readonly contentTypes: readonly string[];
  /** What a reply with its id is in truth, if that is another type. */
  readonly replyType?: string;
  readonly toProtobuf?: Conversion;
  readonly fromProtobuf?: Conversion;
}

export interface Compressor {
  readonly name: string;
  /** The compressor's `content_encoding` in a tRPC head. */
  readonly trpcId: number;
  /** The compressor's name in Content-Encoding, if HTTP has one. */
  readonly httpName?: string;
  compress(bytes: Buffer): Promise<Buffer>;
  /** A result over `maxBytes` must reject with `SizeLimitExceeded`, without being built first. */
  decompress(bytes: Buffer, maxBytes: number): Promise<Buffer>;
  /** For an id that stands for several formats: the compressor that writes the format of these bytes. */
  variantFor?(bytes: Buffer): Compressor;
}

export interface Format {
  readonly serializer: Serializer;
  /** Undefined if the bytes are not compressed. */
  readonly compressor: Compressor | undefined;
  /** A large reply may have brotli in place of `compressor`. */
  readonly takesBrotli?: boolean;
}
