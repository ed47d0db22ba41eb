import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { SizeLimitExceeded } from "../../../../codecs/core/error.ts";
import { DEMO_PROTOS, ORDER } from "../../../support/files.ts";
import { registry } from "../../../support/peers.ts";
import { load, options, typeOf } from "../../../support/schema.ts";

test("every tRPC compression id has a compressor", () => {
  expect([...registry.compressors.values()].map(({ trpcId }) => trpcId).sort()).toEqual([1, 2, 3, 4, 5, 6, 7]);
});

describe.each([...registry.compressors.values()])("the compressor $name", (compressor) => {
  const large = Buffer.concat(Array.from({ length: 200 }, () => ORDER));

  test("gives back what it was given", async () => {
    const samples = fc.sample(fc.uint8Array({ maxLength: 5000, size: "max" }), { seed: 1, numRuns: 20 });
    for (const bytes of [Buffer.alloc(0), large, ...samples.map((sample) => Buffer.from(sample))]) {
      const expanded = await compressor.decompress(await compressor.compress(bytes), Math.max(1, bytes.length));
      expect(expanded.equals(bytes)).toBe(true);
    }
  });

  test("refuses to expand by a byte more than the limit", async () => {
    for (const bytes of [ORDER, large, Buffer.alloc(20 << 20)]) {
      await expect(compressor.decompress(await compressor.compress(bytes), bytes.length - 1)).rejects.toThrow(
        SizeLimitExceeded,
      );
    }
  });

  test("refuses what is cut short, or not compressed", async () => {
    const compressed = await compressor.compress(ORDER);
    await expect(compressor.decompress(compressed.subarray(0, -9), 1 << 20)).rejects.toThrow();
    await expect(compressor.decompress(ORDER, 1 << 20)).rejects.toThrow();
  });
});

describe.each([...registry.serializers.values()])("the serializer $name", (serializer) => {
  test("is found by its id and by each of its content types", () => {
    expect(registry.serializerById(serializer.trpcId)).toBe(serializer);
    for (const type of serializer.contentTypes) expect(registry.serializerByContentType(type)).toBe(serializer);
  });

  if (serializer.fromProtobuf) {
    test("reads back what it writes", () => {
      const order = typeOf(load(DEMO_PROTOS), "trpc.demo.probe.Order");
      const bytes = registry.serializers.get("json").toProtobuf(ORDER, order, options());
      expect(serializer.toProtobuf(serializer.fromProtobuf(bytes, order, options()), order, options())).toEqual(bytes);
    });
  }
});
