import { equals, fromBinary, fromJson, toBinary, toJson } from "@bufbuild/protobuf";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { JSON_PRESETS } from "../../../../../codecs/formats/json/presets.ts";
import { WireReader } from "../../../../../codecs/formats/protobuf/reader.ts";
import { jsonOf } from "../../../../support/arbitrary-json.ts";
import { DEMO_PROTOS, dataPath, ORDER } from "../../../../support/files.ts";
import { load, parse, print, typeOf } from "../../../../support/schema.ts";

const sink = typeOf(load(dataPath("protos/kitchen")), "kitchen.Sink");
const { descriptor, registry } = sink;
const sinks = jsonOf(descriptor, registry);
const RUNS = { seed: 20261221, numRuns: Number(process.env.PROPERTY_RUNS ?? 200) };

const oracleBytes = (json) => toBinary(descriptor, fromJson(descriptor, json, { registry }));
// Compared as JSON, in which NaN equals itself and an Any is unpacked.
const meaning = (bytes) => toJson(descriptor, fromBinary(descriptor, bytes), { registry });
const FLOATS = ["a_float", "aFloat", "weights"];

/** protobuf-es prints no null for an unset message, and a float with a double's digits. */
function comparable(json) {
  const round = (value) => (typeof value === "number" ? Math.fround(value) : value);
  const withoutNulls = (value) => {
    if (Array.isArray(value)) return value.map(withoutNulls);
    if (!(value instanceof Object)) return value;
    return Object.fromEntries(
      Object.entries(value).flatMap(([key, each]) => (each === null ? [] : [[key, withoutNulls(each)]])),
    );
  };
  const copy = withoutNulls(json);
  for (const key of FLOATS.filter((name) => name in copy)) {
    copy[key] =
      copy[key] instanceof Object ? Object.entries(copy[key]).map(([id, each]) => [id, round(each)]) : round(copy[key]);
  }
  return copy;
}

describe("against @bufbuild/protobuf", () => {
  test("JSON becomes the same message", () => {
    fc.assert(
      fc.property(sinks, fc.constantFrom(0, 2), (json, indent) => {
        expect(meaning(parse(sink, JSON.stringify(json, null, indent)))).toEqual(meaning(oracleBytes(json)));
      }),
      RUNS,
    );
  });

  test.each(Object.keys(JSON_PRESETS))("a message becomes the same JSON under the preset %s", (preset) => {
    const { names, enums, defaults } = JSON_PRESETS[preset];
    const options = {
      registry,
      useProtoFieldName: names === "proto",
      enumAsInteger: enums === "numbers",
      alwaysEmitImplicit: defaults === "print",
    };
    fc.assert(
      fc.property(sinks, (json) => {
        const bytes = oracleBytes(json);
        const printed = print(sink, bytes, preset);
        expect(comparable(JSON.parse(printed))).toEqual(
          comparable(toJson(descriptor, fromBinary(descriptor, bytes), options)),
        );
        expect(meaning(parse(sink, printed))).toEqual(meaning(bytes));
      }),
      RUNS,
    );
  });

  /** At every level but a map's entries, the fields in the order of `ranks`, each with its records together. */
  function shuffled(bytes, { fields }, ranks) {
    const [reader, records] = [new WireReader(bytes), []];
    while (reader.position < reader.end) {
      const start = reader.position;
      const tag = reader.tag();
      const field = fields.find(({ number }) => number === tag >>> 3);
      const isNested = field?.message && field.fieldKind !== "map" && (tag & 7) === 2;
      if (isNested) {
        const content = reader.slice();
        shuffled(content, field.message, ranks).copy(content);
      } else reader.skip(tag);
      records.push({ rank: ranks[(tag >>> 3) % ranks.length], tag, bytes: bytes.subarray(start, reader.position) });
    }
    records.sort((left, right) => left.rank - right.rank || left.tag - right.tag);
    return Buffer.concat(records.map((record) => record.bytes));
  }

  test("the order of the fields on the wire changes nothing, and neither does a field that comes again", () => {
    const ranks = fc.array(fc.nat(), { minLength: 17, maxLength: 17 });
    fc.assert(
      fc.property(sinks, ranks, (json, ranks) => {
        const bytes = Buffer.from(oracleBytes(json));
        const mixed = shuffled(Buffer.from(bytes), descriptor, ranks);
        expect(JSON.parse(print(sink, mixed, "trpc"))).toEqual(JSON.parse(print(sink, bytes, "trpc")));
        const twice = Buffer.concat([mixed, bytes]);
        expect(meaning(parse(sink, print(sink, twice, "trpc")))).toEqual(meaning(twice));
      }),
      RUNS,
    );
  });

  test("fields in any order are printed in the order of their numbers", () => {
    const order = typeOf(load(DEMO_PROTOS), "trpc.demo.probe.Order");
    const mixed = shuffled(Buffer.from(parse(order, ORDER)), order.descriptor, [0, 5, 2, 7, 1, 6, 3, 4]);
    expect(String(print(order, mixed, "trpc"))).toBe(String(ORDER));
  });

  test("messages joined on the wire merge the same way", () => {
    const mergeable = sinks.map(({ wait, packed, ...rest }) => rest);
    fc.assert(
      fc.property(
        fc.array(mergeable, { minLength: 2, maxLength: 3 }),
        fc.constantFrom("trpc", "standard"),
        (parts, preset) => {
          const bytes = Buffer.concat(parts.map(oracleBytes));
          expect(meaning(parse(sink, print(sink, bytes, preset)))).toEqual(meaning(bytes));
        },
      ),
      RUNS,
    );
  });
});

describe("damaged input", () => {
  const order = typeOf(load(DEMO_PROTOS), "trpc.demo.probe.Order");
  const damaged = (bytes) =>
    fc
      .tuple(fc.nat(bytes.length - 1), fc.uint8Array({ maxLength: 2 }), fc.nat(2))
      .map(([at, added, cut]) => Buffer.concat([bytes.subarray(0, at), added, bytes.subarray(at + cut)]));
  const attempt = (work) => {
    try {
      return work();
    } catch (error) {
      expect(error).not.toBeInstanceOf(RangeError);
      expect(error).not.toBeInstanceOf(TypeError);
      return undefined;
    }
  };

  test("JSON is refused, or else read as the oracle reads it", () => {
    fc.assert(
      fc.property(damaged(ORDER), (json) => {
        const bytes = attempt(() => parse(order, json));
        if (!bytes) return;
        const expected = fromJson(order.descriptor, JSON.parse(json.toString()));
        expect(equals(order.descriptor, fromBinary(order.descriptor, bytes), expected)).toBe(true);
      }),
      { ...RUNS, numRuns: RUNS.numRuns * 10 },
    );
  });

  test("protobuf is refused, or else printed as valid JSON", () => {
    fc.assert(
      fc.property(damaged(parse(order, ORDER)), (bytes) => {
        const json = attempt(() => print(order, bytes));
        if (json) expect(JSON.parse(json)).toHaveProperty("order_id");
      }),
      { ...RUNS, numRuns: RUNS.numRuns * 10 },
    );
  });
});
