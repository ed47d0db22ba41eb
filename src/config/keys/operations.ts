import { z } from "zod";
import { flag, ignoring, integer, milliseconds, orValue, size, text, wordsOf } from "../fields.ts";

/** The keys of overload, workers, the admin port and tracing. */

const overloadKeys = { max_calls: integer(1, 2 ** 31 - 1), max_pending_bytes: size, adaptive: flag };

export const operationsServerKeys = {
  ...overloadKeys,
  workers: text,
  ready_timeout: milliseconds,
  admin: orValue(
    "address",
    z
      .object({
        address: text,
        ip: text,
        nic: text,
        port: integer(0, 65_535),
        token: text,
        hosts: wordsOf(text),
        read_timeout: text,
        write_timeout: text,
        enable_tls: flag,
        ...ignoring("rpcz"),
        edit_routes: flag,
      })
      .partial(),
  ),
  tracing: orValue(
    "endpoint",
    z.object({ endpoint: text, sample_ratio: text, service_name: text, headers: z.record(z.string(), text) }).partial(),
  ),
};
export const operationsClientKeys = overloadKeys;
