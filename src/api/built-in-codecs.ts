import type { Compressor, Serializer } from "../../codecs/core/index.ts";
import {
  ambiguousSnappyCompressor,
  deflateCompressor,
  formSerializer,
  gzipCompressor,
  jsonSerializer,
  lz4BlockCompressor,
  lz4FrameCompressor,
  multipartSerializer,
  protobufSerializer,
  querySerializer,
  rawSerializer,
  snappyBlockCompressor,
  snappyFramedCompressor,
} from "../../codecs/formats/index.ts";
import {
  connectDialect,
  grpcBack,
  grpcDialect,
  grpcWebDialect,
  httpFront,
  plainHttpBack,
  tcpBack,
  tcpFront,
  tlsFront,
  trpcBack,
  trpcFront,
  trpcOverHttpBack,
  udpBack,
  udpFront,
} from "../../codecs/protocols/index.ts";
import { Registry } from "./registry.ts";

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
