import { BridgeError } from "../../../codecs/core/index.ts";
import type { CallContext } from "../context.ts";
import type { Phase, RouteParts } from "../phase.ts";

/** Completes a failure of the transcoder or the backend before plugins see it, with its details and its status. */
export function mapErrors({ handler }: RouteParts): Phase | undefined {
  if (handler === undefined) return undefined;
  return {
    name: "mapErrors",
    response(context: CallContext): BridgeError | undefined {
      return context.outcome instanceof BridgeError ? handler.errorFor(context, context.outcome) : undefined;
    },
  };
}
