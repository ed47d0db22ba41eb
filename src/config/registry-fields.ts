import { resolve } from "node:path";
import type { z } from "zod";
import type { ClientTls } from "../../codecs/core/index.ts";
import type { RegistryServer } from "../etcd/settings.ts";
import type { Locator } from "./document.ts";
import { listOf, text } from "./fields.ts";
import { parseAddress, splitScheme } from "./values.ts";

/** What the sections of all registries have in common. */

export const SYSTEM_TLS: ClientTls = { authorities: undefined, verify: true, certificates: [], serverName: undefined };

/** A list, or one text with commas. Each may start with `http://` or `https://`. */
export const endpoints: z.ZodType<RegistryServer[], unknown> = listOf(text).transform((items, context) => {
  const all = items.flatMap((item) => item.split(",")).filter((item) => item.trim() !== "");
  if (all.length === 0) context.addIssue("expected HOST:PORT, got nothing");
  return all.flatMap((item): RegistryServer[] => {
    const [scheme, rest] = splitScheme(item);
    const name = rest.replace(/\/$/, "");
    const address = /^(https?)?$/.test(scheme) ? parseAddress(name) : undefined;
    if (address?.port) return [{ name, address, tls: scheme === "https" ? SYSTEM_TLS : undefined }];
    // What stands before an @ may be a password.
    context.addIssue(`expected HOST:PORT, got "${item.replace(/[^/]*@/, "…@")}"`);
    return [];
  });
});

/** A relative `cache_dir` starts from its file's folder. */
export function cacheDirOf(written: string | undefined, at: Locator): string | undefined {
  return written ? resolve(at.folder, written) : undefined;
}
