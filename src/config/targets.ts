import { type Address, UNIX_SOCKET } from "../../codecs/protocol.ts";
import { parseAddress } from "./values.ts";

/** The instances of a backend; or, if it has none, why. */
export type Target = { readonly addresses: readonly Address[] } | { readonly fault: string };

/** Reads a `target`, or Java's `naming_url`, whose query holds options for selectors that we do not have. */
export function parseTarget(text: string, network: string | undefined, defaultPort: number | undefined): Target {
  const [, scheme = "", rest = ""] = /^([\w+.-]+):\/\/([^?]*)/.exec(text.trim()) ?? [];
  const selector = scheme.toLowerCase();
  if (rest === "") return { fault: `the target "${text}" names no address; write it as ip://HOST:PORT` };
  if (selector === "unix" || (selector === "passthrough" && network === "unix"))
    return { addresses: [{ host: rest, port: UNIX_SOCKET }] };
  if (!["ip", "dns", "passthrough"].includes(selector))
    return { fault: `the target scheme ${scheme}:// is not supported; use ip://, dns:// or unix://` };
  const addresses: Address[] = [];
  for (const item of rest.split(",")) {
    const address = parseAddress(item) ?? parseAddress(`${item.trim()}:${defaultPort}`);
    if (address === undefined || address.port === 0)
      return { fault: `expected HOST:PORT in the target, got "${item}"` };
    addresses.push(address);
  }
  return { addresses };
}
