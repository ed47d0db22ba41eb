import type { FileRegistry } from "@bufbuild/protobuf";
import type { Problem } from "../files/problems.ts";
import type { Method } from "./methods.ts";
import type { MethodName } from "./served.ts";

export interface Schema {
  readonly registry: FileRegistry;
  readonly methods: readonly Method[];
  /** The methods by their paths, and by each alias. */
  readonly methodsByName: ReadonlyMap<string, Method>;
  /** The methods that have a fault, and that were not served when the schema was loaded. */
  readonly leftOut: readonly MethodName[];
  /** The files whose validation rules could not be read, by name, each with the error for whoever validates. */
  readonly unreadRules: ReadonlyMap<string, Problem>;
}
