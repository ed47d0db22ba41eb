/** What `src/` may use of serializers, compressors and conversion. */

export { lz4BlockCompressor, lz4FrameCompressor } from "./compression/lz4.ts";
export { ambiguousSnappyCompressor, snappyBlockCompressor, snappyFramedCompressor } from "./compression/snappy.ts";
export { deflateCompressor, gzipCompressor } from "./compression/zlib.ts";
export { type Converter, charged, convert, convertedSerializer, decompress, LARGE_MESSAGE_BYTES } from "./convert.ts";
export { Binder, type Taken } from "./form/bind.ts";
export { decodePairs, MAX_PAIRS, splitPairs } from "./form/pairs.ts";
export { formSerializer, multipartSerializer, querySerializer } from "./form/serializer.ts";
export { closeRecord, openRecord } from "./form/values.ts";
export { filterJson } from "./hiding/json-filter.ts";
export { type FilterOptions, filterProtobuf, withoutHidden } from "./hiding/protobuf-filter.ts";
export { type HiddenSet, HidingRules } from "./hiding/rules.ts";
export { Char } from "./json/characters.ts";
export { shorten, within } from "./json/field-error.ts";
export { snakeCase } from "./json/field-mask.ts";
export { isJson } from "./json/is-json.ts";
export { jsonToProtobuf, type ReadingOptions } from "./json/parse.ts";
export { JSON_PRESETS, type JsonPreset } from "./json/presets.ts";
export { protobufToJson } from "./json/print.ts";
export { deeper, JsonScanner } from "./json/scanner.ts";
export { jsonSerializer, readJson, writeJson } from "./json/serializer.ts";
export { type FieldTable, Form, type MessageTable, NULL, Shape, Tables, type ValueTable } from "./json/tables.ts";
export { WireReader } from "./protobuf/reader.ts";
export { fieldNumbersIn, messageAt, valuesOf } from "./protobuf/records.ts";
export { PLAIN_PROTOBUF, protobufSerializer } from "./protobuf/serializer.ts";
export { tagOf, Wire } from "./protobuf/wire.ts";
export { ByteWriter } from "./protobuf/writer.ts";
export { rawSerializer } from "./raw.ts";
