import type { Back, Compressor, Dialect, Front, Routable, Serializer } from "../../codecs/core/index.ts";
import type { Plugin, PluginCall, PluginReply } from "./plugin.ts";
import type { Selector } from "./selector.ts";

/** Finds the value of a parameter for rules, hash keys and plugins. Undefined leaves it to the usual places. */
export type ParameterLookup = (name: string, request: Routable) => string | undefined;

/**
 * What a module, or a program that embeds the gateway, adds to it. An addition replaces an earlier one of the same
 * name.
 */
export interface Extension {
  readonly plugins?: readonly Plugin[];
  readonly fronts?: readonly Front[];
  readonly backs?: readonly Back[];
  /** Dialects of HTTP. They are asked in order, and before the built-in ones. */
  readonly dialects?: readonly Dialect[];
  readonly serializers?: readonly Serializer[];
  readonly compressors?: readonly Compressor[];
  readonly selectors?: readonly Selector[];
  readonly parameter?: ParameterLookup;
  /** Has the last word on each failure, a call with no route included. `reply.body` is buffered. */
  onError?(call: PluginCall, reply: PluginReply): unknown;
  /** Has the last word on each success. `reply.body` is buffered only under `needsReplyBody`. */
  onReply?(call: PluginCall, reply: PluginReply): unknown;
  readonly needsReplyBody?: boolean;
}
