import type { Back, Compressor, Dialect, Front, Routable, Serializer } from "../../codecs/core/index.ts";
import type { Plugin, PluginCall, PluginReply } from "./plugin.ts";
import type { Selector } from "./selector.ts";

/** Finds the value of a parameter for rules, hash keys and plugins. Undefined leaves it to the usual places. */
export type ParameterLookup = (name: string, request: Routable) => string | undefined;

/** What a module, or a program that embeds the gateway, adds to it. A name that is taken is taken over. */
export interface Extension {
  readonly plugins?: readonly Plugin[];
  readonly fronts?: readonly Front[];
  readonly backs?: readonly Back[];
  /** They are asked in order, and before the built-in ones. */
  readonly dialects?: readonly Dialect[];
  readonly serializers?: readonly Serializer[];
  readonly compressors?: readonly Compressor[];
  readonly selectors?: readonly Selector[];
  readonly parameter?: ParameterLookup;
  /** Has the last word on each failure, a call with no route included. `reply.body` is held. */
  onError?(call: PluginCall, reply: PluginReply): unknown;
  /** The same for each success. `reply.body` is held only under `needsReplyBody`. */
  onReply?(call: PluginCall, reply: PluginReply): unknown;
  readonly needsReplyBody?: boolean;
}
