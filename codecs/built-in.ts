import { tcpBack, udpBack } from "./bytes/back.ts";
import { tcpFront, tlsFront, udpFront } from "./bytes/front.ts";
import { rawSerializer } from "./bytes/serializer.ts";
import { lz4BlockCompressor, lz4FrameCompressor } from "./compression/lz4.ts";
import { ambiguousSnappyCompressor, snappyBlockCompressor, snappyFramedCompressor } from "./compression/snappy.ts";
import { deflateCompressor, gzipCompressor } from "./compression/zlib.ts";
import { connectDialect } from "./connect/front.ts";
import { formSerializer, multipartSerializer, querySerializer } from "./form/serializer.ts";
import type { Compressor, Serializer } from "./format.ts";
import { grpcBack } from "./grpc/back.ts";
import { grpcDialect, grpcWebDialect } from "./grpc/front.ts";
import { plainHttpBack, trpcOverHttpBack } from "./http/back.ts";
import { httpFront } from "./http/front.ts";
import { jsonSerializer } from "./json/serializer.ts";
import { protobufSerializer } from "./protobuf/serializer.ts";
import { Registry } from "./registry.ts";
import { trpcBack } from "./trpc/back.ts";
import { trpcFront } from "./trpc/front.ts";

const SERIALIZERS: readonly Serializer[] = [
  protobufSerializer,
  jsonSerializer,
  formSerializer,
  querySerializer,
  multipartSerializer,
  { name: "jce", trpcId: 1, contentTypes: ["application/jce"] },
  { name: "flatbuffers", trpcId: 3, contentTypes: ["application/flatbuffer"] },
  rawSerializer,
  { name: "xml", trpcId: 5, contentTypes: ["application/xml"] },
  // The protocol gives text/xml the id 8, but Go, the only one to serve it, uses 6.
  { name: "text-xml", trpcId: 6, contentTypes: ["text/xml"] },
];

const COMPRESSORS: readonly Compressor[] = [
  gzipCompressor,
  ambiguousSnappyCompressor,
  deflateCompressor,
  snappyFramedCompressor,
  snappyBlockCompressor,
  lz4FrameCompressor,
  lz4BlockCompressor,
];

export function builtInRegistry(): Registry {
  const registry = new Registry();
  for (const serializer of SERIALIZERS) registry.addSerializer(serializer);
  for (const compressor of COMPRESSORS) registry.addCompressor(compressor);
  registry.addDialects([grpcDialect, grpcWebDialect, connectDialect]);
  registry.addFront(httpFront({ name: "http", aliases: ["grpc", "http2", "restful", "http_no_protocol"] }));
  registry.addFront(httpFront({ name: "fasthttp", profile: "trpc-gateway" }));
  for (const front of [trpcFront, tcpFront, tlsFront, udpFront]) registry.addFront(front);
  for (const back of [trpcBack, grpcBack, plainHttpBack, trpcOverHttpBack, tcpBack, udpBack]) registry.addBack(back);
  return registry;
}
