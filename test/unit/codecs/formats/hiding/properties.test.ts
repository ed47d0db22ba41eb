import { fromBinary, fromJson, toBinary, toJson } from "@bufbuild/protobuf";
import { reflect } from "@bufbuild/protobuf/reflect";
import fc from "fast-check";
import { expect, test } from "vitest";
import { filterJson } from "../../../../../codecs/formats/hiding/json-filter.ts";
import { withoutHidden } from "../../../../../codecs/formats/hiding/protobuf-filter.ts";
import { VisibilityView } from "../../../../../src/schema/hiding/visibility-view.ts";
import { jsonOf } from "../../../../support/arbitrary-json.ts";
import { dataPath } from "../../../../support/files.ts";
import { load, parse, print, typeOf } from "../../../../support/schema.ts";

const schema = load(dataPath("protos/kitchen"));
const sink = typeOf(schema, "kitchen.Sink");
const { descriptor, registry } = sink;
const RUNS = { seed: 20261224, numRuns: Number(process.env.PROPERTY_RUNS ?? 60) };
const nameOf = ({ parent, name }) => `${parent.typeName}.${name}`;
const NAMES = [descriptor, registry.getMessage("kitchen.Box")].flatMap(({ fields }) => fields.map(nameOf));
const meaning = (bytes) => toJson(descriptor, fromBinary(descriptor, bytes), { registry });

/** The same work on protobuf-es's objects. */
function clear(message, names) {
  const { typeUrl, value } = message.message;
  const packed = message.desc.typeName === "google.protobuf.Any" && registry.getMessage(typeUrl.split("/").at(-1));
  if (packed) message.message.value = toBinary(packed, clear(reflect(packed, fromBinary(packed, value)), names));
  for (const field of message.fields.filter((each) => message.isSet(each))) {
    if (names.includes(nameOf(field))) message.clear(field);
    else if (field.message !== undefined && !/^google.protobuf.(?!Any$)/.test(field.message.typeName)) {
      const held = message.get(field);
      for (const each of field.fieldKind === "message" ? [held] : held.values()) clear(each, names);
    }
  }
  return message.message;
}

test("both filters, and converting by the visible type, leave what clearing the fields one by one does", () => {
  fc.assert(
    fc.property(jsonOf(descriptor, registry), fc.subarray(NAMES, { minLength: 1 }), (given, names) => {
      // A mask's paths are filtered too, which has tests of its own.
      const hiddenNames = [...names, "kitchen.Sink.update_mask"];
      const view = VisibilityView.of(schema, hiddenNames, false);
      const read = () => fromJson(descriptor, given, { registry });
      const bytes = Buffer.from(toBinary(descriptor, read()));
      const wanted = meaning(toBinary(descriptor, clear(reflect(descriptor, read()), hiddenNames)));
      expect(meaning(withoutHidden(bytes, sink, { hidden: view.hidden }))).toEqual(wanted);
      expect(meaning(parse(sink, filterJson(Buffer.from(JSON.stringify(given)), sink, view.hidden)))).toEqual(wanted);
      expect(meaning(parse(sink, print(view.visibleType("kitchen.Sink"), bytes, "standard")))).toEqual(wanted);
    }),
    RUNS,
  );
});
