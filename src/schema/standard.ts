import { lazy } from "../../codecs/util/index.ts";
import { loadBuiltIn, type Schema } from "./load.ts";

/** The schema of gRPC's health and reflection services. */
export const grpcSchema: () => Schema = lazy(() => loadBuiltIn(["grpc"]));

/** The usual details of an error, which a service's own files seldom import. */
export const errorDetailsSchema: () => Schema = lazy(() =>
  loadBuiltIn(["google/rpc/error_details.proto", "google/rpc/status.proto"]),
);
