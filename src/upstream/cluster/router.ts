import type { Metadata } from "../../../codecs/core/index.ts";
import type { Instance } from "../../api/selector.ts";
import type { Filter } from "./filter.ts";

/** What a registry's rules may ask about a call. */
export interface RoutedCall {
  /** The name of the listener that it came by, which is the gateway's name in the registry. */
  readonly listener?: { readonly entry: { readonly name?: string | undefined } };
  readonly envelope: { readonly metadata: Metadata };
}

/** The instances that get one share of some calls. */
export interface InstanceGroup {
  /** The rule that has chosen them, or empty. */
  readonly rule: string;
  readonly weight: number;
  /** From the nearest to the widest. A call goes to a later level only if no instance of an earlier one can take it. */
  readonly levels: readonly { readonly name: string; readonly instances: readonly Instance[] }[];
}

export interface Placement {
  /** There is at least one. The calls of a group with no levels fail. */
  readonly groups: readonly InstanceGroup[];
  /** Why calls fail, if it is not for the filter. */
  readonly refusal?: string;
}

/** A registry's rules for one list of instances. */
export interface InstanceRouter {
  /** Calls with the same filter and the same key get the same placement. This runs for every call. */
  keyOf(filter: Filter, call: RoutedCall | undefined): string;
  place(filter: Filter, call: RoutedCall | undefined): Placement;
}
