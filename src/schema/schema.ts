import type { FileRegistry } from "@bufbuild/protobuf";
import type { Method } from "./methods.ts";

export interface Schema {
  readonly registry: FileRegistry;
  readonly methods: readonly Method[];
  /** The methods by their paths, and by each alias. */
  readonly methodsByName: ReadonlyMap<string, Method>;
}
