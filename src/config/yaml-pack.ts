import { deserialize, serialize } from "node:v8";
import type { Pausable } from "../files/pace.ts";
import type { Problem } from "../files/problems.ts";
import { isMap } from "./document.ts";
import type { PlaceIndex } from "./yaml-places.ts";

/** A parsed YAML text as plain data, which another thread or process can take up a piece at a time. */
export type PackedYaml =
  | { readonly value: PackedValue; readonly places: PlaceIndex; readonly hasFurtherDocuments: boolean }
  | { readonly problem: Problem };

export interface YamlJob {
  readonly text: string;
  readonly file: string;
}

interface PackedValue {
  /** The value, with the lists at its top left empty. */
  readonly rest: Uint8Array;
  readonly lists: readonly (readonly [key: string, items: Uint8Array])[];
}

const ITEMS_PER_PIECE = 200;

export function packValue(value: unknown): PackedValue {
  if (!isMap(value)) return { rest: serialize(value), lists: [] };
  const lists: [string, Uint8Array][] = [];
  const emptied = Object.entries(value).map(([key, section]) => {
    if (!Array.isArray(section)) return [key, section];
    for (let start = 0; start < section.length; start += ITEMS_PER_PIECE)
      lists.push([key, serialize(section.slice(start, start + ITEMS_PER_PIECE))]);
    return [key, []];
  });
  return { rest: serialize(Object.fromEntries(emptied)), lists };
}

/** Each call makes a value of its own, so no generation can change another's. */
export function* unpackValue({ rest, lists }: PackedValue): Pausable<unknown> {
  const value = deserialize(rest);
  for (const [key, items] of lists) {
    yield;
    value[key].push(...deserialize(items));
  }
  return value;
}
