import type { Selector } from "../../../api/selector.ts";
import { POLARIS_NAMES } from "../../../config/registries.ts";
import { etcdSelector } from "../../registries/etcd.ts";
import { polarisSelector } from "../../registries/polaris.ts";
import { dnsSelector } from "./dns.ts";
import { ipSelector, unixSelector } from "./fixed.ts";

export const BUILT_IN_SELECTORS: readonly Selector[] = [
  ipSelector,
  dnsSelector,
  unixSelector,
  etcdSelector,
  ...POLARIS_NAMES.map(polarisSelector),
];
