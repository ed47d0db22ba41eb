import { z } from "zod";
import { flag, ignoring, integer, milliseconds, orFlag, percent, text } from "../fields.ts";

/** The keys of discovery, balancing and resilience. */

export const NAMING = ["namespace", "discovery", "servicerouter", "loadbalance", "circuitbreaker", "filter"] as const;
/** No call is sent more often, whatever the cause. */
export const MAX_TRIES = 10;

export const positive = integer(1, 1_000_000);
export const period = milliseconds.refine((ms) => ms >= 10, "expected at least 10 ms");

/** tRPC-Go's own keys load with any value, so they are read later, where a bad one is only a warning. */
export const upstreamGlobalKeys = ignoring("env_name", "enable_set", "full_set_name");
export const upstreamListenerKeys = ignoring("registry");
export const upstreamClientKeys = {
  hash_key: text,
  idempotent: flag,
  retry: z.object({ attempts: integer(1, MAX_TRIES), budget: percent(0, 100) }).partial(),
  health_check: orFlag(
    z.object({ interval: period, timeout: period, failures: positive, path: text }).partial(),
    "path",
  ),
  ...ignoring(
    "env_name",
    "set_name",
    "disable_servicerouter",
    "callee_metadata",
    "report_any_err_to_selector",
    ...NAMING,
  ),
};
export const upstreamRouteKeys = { idempotent: flag };
