import { type Capabilities, DEFAULT_CAPABILITIES } from "../capabilities.ts";

export const TRAILER_PREFIX = "trailer-";

export const CONNECT: Capabilities = {
  ...DEFAULT_CAPABILITIES,
  relayable: true,
  jsonPreset: "standard",
  trailerPrefix: TRAILER_PREFIX,
  exposedHeaders: [
    ...["connect-content-encoding", "trpc-trans-info"],
    ...["trailer-trpc-trans-info", "trailer-trpc-ret", "trailer-trpc-func-ret"],
  ],
};
