import type { Selector } from "../../../api/selector.ts";
import { POLARIS_NAMES } from "../../../config/polaris.ts";
import { polarisSelector } from "../../polaris/selector.ts";
import { etcdSelector } from "../../registries/etcd.ts";
import type { SharedSelector } from "../listing.ts";
import { sharing } from "../listing.ts";
import { dnsSelector } from "./dns.ts";
import { ipSelector, unixSelector } from "./fixed.ts";

const dns = sharing(dnsSelector, ({ service, defaultPort, settings }) =>
  settings?.cacheDir ? { folder: settings.cacheDir, identity: [service, defaultPort, settings.servers] } : undefined,
);
const etcd = sharing(etcdSelector, ({ service, settings }) =>
  settings?.cacheDir
    ? { folder: settings.cacheDir, identity: [service, settings.prefix, settings.endpoints.map(({ name }) => name)] }
    : undefined,
);
const polaris = POLARIS_NAMES.map(polarisSelector);

export const SHARED_SELECTORS: readonly SharedSelector[] = [dns, etcd, ...polaris];
export const BUILT_IN_SELECTORS: readonly Selector[] = [ipSelector, dns, unixSelector, etcd, ...polaris];
