import type { FileRegistry } from "@bufbuild/protobuf";
import type { Method } from "./methods.ts";

export interface Schema {
  readonly registry: FileRegistry;
  readonly methods: readonly Method[];
  /** By path and by each alias. */
  readonly methodsByName: ReadonlyMap<string, Method>;
}
