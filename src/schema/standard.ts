import { join } from "node:path";
import { lazy } from "../../codecs/util/index.ts";
import { PROTO_FOLDER } from "../files/package.ts";
import { Problems } from "../files/problems.ts";
import { loadSchema, type Schema } from "./load.ts";

function builtInSchema(...paths: string[]): () => Schema {
  return lazy(() =>
    loadSchema({ paths: paths.map((path) => join(PROTO_FOLDER, path)), include: [PROTO_FOLDER] }, new Problems()),
  );
}

/** The schema of gRPC's health and reflection services. */
export const grpcSchema: () => Schema = builtInSchema("grpc");

/** The usual details of an error, which a service's own files seldom import. */
export const errorDetailsSchema: () => Schema = builtInSchema(
  "google/rpc/error_details.proto",
  "google/rpc/status.proto",
);
