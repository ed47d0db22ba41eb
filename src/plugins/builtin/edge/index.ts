import type { Plugin } from "../../../api/plugin.ts";
import { authorize } from "./authorize.ts";
import { extAuth } from "./ext-auth.ts";
import { ipRestriction } from "./ip-restriction.ts";
import { jwt } from "./jwt.ts";
import { keyAuth } from "./key-auth.ts";
import { polarisLimiter } from "./polaris-limiter.ts";
import { rateLimit } from "./rate-limit.ts";

/** The plugins that decide who may call, and how often. */
export const EDGE_PLUGINS: readonly Plugin[] = [
  jwt,
  keyAuth,
  extAuth,
  authorize,
  ipRestriction,
  rateLimit,
  polarisLimiter,
];
