import { fromBinary, fromJsonString, toBinary, toJsonString } from "@bufbuild/protobuf";
import { DEMO_PROTOS, ORDER } from "../support/files.ts";
import { load, options, typeOf } from "../support/schema.ts";
import { measureFunctions } from "./measure.ts";
import { built, printTarget } from "./rig.ts";

export async function transcoder() {
  const { jsonSerializer } = await built("codecs/formats/json/serializer.js");
  const type = typeOf(load(DEMO_PROTOS), "trpc.demo.probe.Order");
  const { descriptor } = type;
  const settings = options("trpc");
  const dialect = { useProtoFieldName: true, enumAsInteger: true, alwaysEmitImplicit: true };
  const roundTrips = [
    () => jsonSerializer.fromProtobuf(jsonSerializer.toProtobuf(ORDER, type, settings), type, settings),
    () =>
      Buffer.from(
        toJsonString(
          descriptor,
          fromBinary(descriptor, toBinary(descriptor, fromJsonString(descriptor, ORDER.toString()))),
          dialect,
        ),
      ),
  ];
  if (!roundTrips.every((roundTrip) => roundTrip().equals(ORDER))) throw new Error("a round trip changed order.json");
  const [ours, theirs] = measureFunctions(roundTrips, 2000);
  console.log(`order.json to protobuf and back: ${ours.toFixed(1)} µs; @bufbuild/protobuf: ${theirs.toFixed(1)} µs`);
  printTarget("speed over @bufbuild/protobuf", theirs / ours, "at least", 4);
}
