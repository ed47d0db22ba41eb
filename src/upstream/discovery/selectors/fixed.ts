import { type Address, UNIX_SOCKET } from "../../../../codecs/core/index.ts";
import type { Instance, Lookup, Selector } from "../../../api/selector.ts";
import { parseAddress } from "../../../config/values.ts";

/** `ip://HOST:PORT;weight=3;env=test,HOST:PORT` */
export const ipSelector: Selector = { name: "ip", check: listedInstances, instances: listedInstances };

export const unixSelector: Selector = {
  name: "unix",
  instances: ({ service }: Lookup): Instance[] => [{ address: { host: service, port: UNIX_SOCKET } }],
};

export function listedInstances({ service, defaultPort }: Lookup): Instance[] {
  return service.split(",").map((item) => {
    const [address = "", ...labels] = item.split(";");
    const { weight = "1", ...metadata } = Object.fromEntries(labels.filter((label) => label.trim()).map(pairOf));
    if (!/^\d{1,6}$/.test(weight)) throw new Error(`expected a weight from 0 to 999999 in the target, got "${weight}"`);
    return {
      address: addressOf(address, defaultPort),
      weight: Number(weight),
      metadata: Object.keys(metadata).length === 0 ? undefined : metadata,
    };
  });
}

function addressOf(text: string, defaultPort: number | undefined): Address {
  const address = parseAddress(text.replace(/^\s*:/, "127.0.0.1:")) ?? parseAddress(`${text.trim()}:${defaultPort}`);
  if (address === undefined || address.port === 0) throw new Error(`expected HOST:PORT in the target, got "${text}"`);
  return address;
}

function pairOf(label: string): [string, string] {
  const [, key, value = ""] = /^([^=]+)=(.*)$/.exec(label.trim()) ?? [];
  if (key === undefined) throw new Error(`expected KEY=VALUE after ";" in the target, got "${label}"`);
  return [key.trim(), value.trim()];
}
