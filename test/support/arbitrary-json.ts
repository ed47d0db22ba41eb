// Random messages of any type, as the JSON that protobuf-es reads.
import { ScalarType } from "@bufbuild/protobuf";
import fc from "fast-check";

const text = fc.oneof(fc.string({ unit: "binary", maxLength: 12 }), fc.string({ maxLength: 200, size: "max" }));
const key = text.filter((name) => name !== "__proto__");
const finite = fc.oneof(
  fc.double({ noNaN: true, noDefaultInfinity: true }),
  fc.tuple(fc.integer(), fc.nat(8)).map(([digits, decimals]) => Number(`${digits}e-${decimals}`)),
);
const unsigned = (number) => (number === 0 ? 0 : number);
const special = fc.constantFrom("NaN", "Infinity", "-Infinity");
const long = (min, max) =>
  fc.oneof(fc.bigInt({ min, max }), fc.bigInt({ min: min && -(2n ** 54n), max: 2n ** 54n })).map(String);

function scalar(type) {
  const name = ScalarType[type];
  if (name === "DOUBLE") return fc.oneof(finite.map(unsigned), special);
  if (name === "FLOAT") return fc.oneof(fc.float({ noNaN: true, noDefaultInfinity: true }).map(unsigned), special);
  if (name === "BOOL") return fc.boolean();
  if (name === "STRING") return text;
  if (name === "BYTES")
    return fc.uint8Array({ maxLength: 300, size: "max" }).map((bytes) => Buffer.from(bytes).toString("base64"));
  if (/^(U|F).*64$/.test(name)) return long(0n, 2n ** 64n - 1n);
  if (name.endsWith("64")) return long(-(2n ** 63n), 2n ** 63n - 1n);
  return /^(U|F)/.test(name) ? fc.nat(2 ** 32 - 1) : fc.integer();
}

const { value, list, struct } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 3 },
    fc.constant(null),
    fc.boolean(),
    finite.map(unsigned),
    text,
    tie("list"),
    tie("struct"),
  ),
  list: fc.array(tie("value"), { maxLength: 3 }),
  struct: fc.dictionary(key, tie("value"), { maxKeys: 3 }),
}));
const fraction = fc.stringMatching(/^(\.[0-9]{1,9})?$/);
const dates = fc.date({
  min: new Date("0001-01-02T00:00:00Z"),
  max: new Date("9999-12-30T00:00:00Z"),
  noInvalidDate: true,
});
const WELL_KNOWN = {
  Timestamp: fc
    .tuple(dates, fraction, fc.constantFrom("Z", "+08:00", "-03:30"))
    .map(([date, ...rest]) => date.toISOString().slice(0, 19) + rest.join("")),
  Duration: fc.tuple(fc.integer(), fraction).map(([seconds, rest]) => `${seconds}${rest}s`),
  FieldMask: fc.array(fc.stringMatching(/^[a-z]{1,4}([A-Z][a-z]{1,3})?(\.[a-z]{1,3})?$/)).map(String),
  Struct: struct,
  Value: value,
  ListValue: list,
};

export function jsonOf(message, registry, depth = 3) {
  const short = message.typeName.replace("google.protobuf.", "");
  if (WELL_KNOWN[short]) return WELL_KNOWN[short];
  if (short.endsWith("Value")) return scalar(message.fields[0].scalar);
  if (short === "Any") {
    return fc.oneof(
      jsonOf(registry.getMessage("kitchen.Box"), registry, 1).map((box) => ({
        ...box,
        "@type": "type.googleapis.com/kitchen.Box",
      })),
      WELL_KNOWN.Duration.map((duration) => ({
        "@type": "type.googleapis.com/google.protobuf.Duration",
        value: duration,
      })),
    );
  }
  const element = (field) => {
    if (field.message) return jsonOf(field.message, registry, depth - 1);
    return field.enum
      ? fc.oneof(fc.constantFrom(...field.enum.values.map(({ name }) => name)), fc.integer())
      : scalar(field.scalar);
  };
  const member = (field) => {
    if (field.fieldKind === "list") return fc.array(element(field), { maxLength: 4 });
    if (field.fieldKind !== "map") return element(field);
    return fc.dictionary(field.mapKey === ScalarType.STRING ? key : scalar(field.mapKey).map(String), element(field), {
      maxKeys: 4,
    });
  };
  const entry = (field) => fc.tuple(fc.constantFrom(field.name, field.jsonName), member(field));
  const members = message.members
    .filter((each) => depth > 0 || !each.message)
    .map((each) => fc.option(each.kind === "oneof" ? fc.oneof(...each.fields.map(entry)) : entry(each), { freq: 2 }));
  return fc
    .tuple(fc.tuple(...members), fc.boolean())
    .map(([entries, backwards]) => Object.fromEntries((backwards ? [...entries].reverse() : entries).filter(Boolean)));
}
