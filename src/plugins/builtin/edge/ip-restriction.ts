import { isIP } from "node:net";
import { z } from "zod";
import { addressMatcher, isAddressBlock } from "../../../../codecs/protocols/index.ts";
import type { Answer, Hooks, Plugin, PluginSetup } from "../../../api/plugin.ts";
import { text, wordsOf } from "../../../config/fields.ts";

const props = z.object({ allow: wordsOf(text), deny: wordsOf(text) }).partial();
const REFUSAL: Answer = { status: 403, error: { message: "calls from this address are refused" } };

export const ipRestriction: Plugin<z.output<typeof props>> = {
  name: "ip_restriction",
  props,
  guards: true,
  create({ allow, deny = [] }, setup): Hooks {
    if (allow === undefined && deny.length === 0)
      setup.fail("the plugin needs allow or deny, such as allow: [10.0.0.0/8]");
    const isAllowed = allow === undefined ? (): boolean => true : matcherOf(allow, "allow", setup);
    const isDenied = matcherOf(deny, "deny", setup);
    return {
      // A caller whose address is unknown, as after its socket has closed, may be one that `deny` lists.
      before: ({ clientAddress: address }) =>
        isIP(address) !== 0 && isAllowed(address) && !isDenied(address) ? undefined : REFUSAL,
    };
  },
};

function matcherOf(blocks: readonly string[], prop: string, setup: PluginSetup): (address: string) => boolean {
  for (const [index, block] of blocks.entries()) {
    if (!isAddressBlock(block))
      setup.fail(`expected an address or a block such as 10.0.0.0/8, got "${block}"`, prop, index);
  }
  return addressMatcher(blocks);
}
