import { type Capabilities, DEFAULT_CAPABILITIES } from "../../core/capabilities.ts";

export const PLAIN_HTTP: Capabilities = {
  ...DEFAULT_CAPABILITIES,
  plainHttp: true,
  relayable: true,
  exposedHeaders: [
    ...["trpc-version", "trpc-call-type", "trpc-request-id", "trpc-ret", "trpc-func-ret"],
    ...["trpc-message-type", "trpc-error-msg", "trpc-trans-info"],
  ],
};
