import type { Format, Serializer } from "../../core/format.ts";

const unchanged = (bytes: Buffer): Buffer => bytes;

export const protobufSerializer: Serializer = {
  name: "protobuf",
  trpcId: 0,
  contentTypes: ["application/x-protobuf", "application/proto", "application/protobuf", "application/pb"],
  toProtobuf: unchanged,
  fromProtobuf: unchanged,
};

export const PLAIN_PROTOBUF: Format = { serializer: protobufSerializer, compressor: undefined };
