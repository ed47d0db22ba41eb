import { existsSync } from "node:fs";
import { join } from "node:path";
import type { DescFile } from "@bufbuild/protobuf";
import * as wellKnown from "@bufbuild/protobuf/wkt";
import { PROTO_FOLDER } from "../files/package.ts";

/** The other names under which projects import a built-in file. */
const SPELLINGS: ReadonlyMap<string, string> = new Map([
  ["trpc.proto", "trpc/proto/trpc_options.proto"],
  ["trpc_options.proto", "trpc/proto/trpc_options.proto"],
  ["trpc/common/trpc.proto", "trpc/proto/trpc_options.proto"],
  ["trpc/proto/trpc.proto", "trpc/trpc.proto"],
  ["swagger.proto", "trpc/swagger/swagger.proto"],
  ["trpc_cpp_options.proto", "trpc/tools/comm/trpc_cpp_options.proto"],
  ["validate.proto", "validate/validate.proto"],
  ["trpc/common/validate.proto", "validate/validate.proto"],
]);

/**
 * The compiled files of google/protobuf. These win over a user's copies, since the JSON mapping relies on their fields.
 */
export const WELL_KNOWN_FILES: ReadonlyMap<string, wellKnown.FileDescriptorProto> = new Map(
  Object.values<unknown>(wellKnown)
    .filter((value): value is DescFile => value instanceof Object && "kind" in value && value.kind === "file")
    .map(({ proto }) => [proto.name, proto]),
);

/** buf.validate's file is published only as a descriptor. */
export const COMPILED_SUFFIX = ".binpb";

/** The built-in file that an import names behind a prefix, such as `third_party/` or a repository's address. */
export function findBuiltInPastPrefix(importName: string): { name: string; path: string } | undefined {
  const parts = importName.split("/");
  for (let start = 1; start < parts.length - 1; start++) {
    const builtIn = findBuiltIn(parts.slice(start).join("/"));
    if (builtIn !== undefined) return builtIn;
  }
  return undefined;
}

export function findBuiltIn(importName: string): { name: string; path: string } | undefined {
  const name = SPELLINGS.get(importName) ?? importName;
  const path = join(PROTO_FOLDER, name.startsWith("buf/") ? name + COMPILED_SUFFIX : name);
  return /^(buf|google|grpc|trpc|validate)\//.test(name) && existsSync(path) ? { name, path } : undefined;
}
