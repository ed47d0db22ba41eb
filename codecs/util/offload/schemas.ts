import { setImmediate as nextTurn } from "node:timers/promises";
import { create, createFileRegistry, fromBinary, type Registry, toBinary } from "@bufbuild/protobuf";
import { FileDescriptorSetSchema } from "@bufbuild/protobuf/wkt";
import { protosOf } from "../../core/descriptor-files.ts";
import type { PackedSchema } from "./job.ts";

/** The thread hears that a schema is out of use only once the main thread has collected it. */
const MOST_KEPT_UNPACKED = 16;

const packed: WeakMap<Registry, Promise<PackedSchema>> = new WeakMap();
const unpacked: Map<number, Registry> = new Map();
let nextId = 0;

export function packSchema(registry: Registry): Promise<PackedSchema> {
  const schema = packed.get(registry) ?? pack(registry);
  packed.set(registry, schema);
  return schema;
}

async function pack(registry: Registry): Promise<PackedSchema> {
  // Sets that are joined read as one, so calls can go on between the files.
  const sets: Uint8Array[] = [];
  for (const proto of protosOf(registry)) {
    const file = [{ ...proto, sourceCodeInfo: undefined }];
    sets.push(toBinary(FileDescriptorSetSchema, create(FileDescriptorSetSchema, { file })));
    await nextTurn();
  }
  const joined = Buffer.concat(sets);
  const files = new Uint8Array(new SharedArrayBuffer(joined.length));
  files.set(joined);
  return { id: nextId++, files };
}

export function forgetSchema(id: number): void {
  unpacked.delete(id);
}

export function unpackSchema({ id, files }: PackedSchema): Registry {
  const registry = unpacked.get(id) ?? createFileRegistry(fromBinary(FileDescriptorSetSchema, new Uint8Array(files)));
  unpacked.delete(id);
  unpacked.set(id, registry);
  for (const leastRecent of unpacked.keys()) if (unpacked.size > MOST_KEPT_UNPACKED) unpacked.delete(leastRecent);
  return registry;
}
