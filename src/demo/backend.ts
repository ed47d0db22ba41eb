import { join } from "node:path";
import { builtInRegistry } from "../../codecs/built-in.ts";
import type { Address, Listener, Log } from "../../codecs/protocol.ts";
import { trpcFront } from "../../codecs/trpc/front.ts";
import { PROTO_FOLDER } from "../files/package.ts";
import { Problems } from "../files/problems.ts";
import { loadSchema } from "../schema/load.ts";
import { DEMO_METHODS } from "./methods.ts";
import { serviceHandler } from "./service.ts";

export const DEMO_PROTOS: string = join(PROTO_FOLDER, "demo");

/** A tRPC server for the services of proto/demo. */
export function startDemoBackend(address: Address, log: Log): Promise<Listener> {
  const { methodsByName } = loadSchema({ paths: [DEMO_PROTOS], include: [] }, new Problems());
  const options = { address, maxRequestBytes: 10 * 1024 * 1024, forwardHeaders: [], production: false };
  return trpcFront.listen(options, serviceHandler(methodsByName, DEMO_METHODS), { formats: builtInRegistry(), log });
}
