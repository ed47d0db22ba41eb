import { type Address, BridgeError } from "../../codecs/core/index.ts";
import { formatAddress } from "../../codecs/transport/index.ts";
import type { Flags } from "../config/flags.ts";
import { Gateway, type GatewaySettings } from "../server/gateway.ts";
import { mountOn } from "./mount.ts";
import { AdminServer } from "./server.ts";

export interface Launched {
  readonly gateway: Gateway;
  /** The admin port's real address, or undefined if there is no admin port. */
  readonly adminAddress: Address | undefined;
  close(): Promise<void>;
}

/** Starts a gateway with its admin port, which is the first to open and the last to close. */
export async function launch(flags: Flags, settings: GatewaySettings = {}): Promise<Launched> {
  const gateway = await Gateway.load(flags, settings);
  const plan = gateway.plan.operations.admin;
  const admin = plan && new AdminServer(gateway, plan, mountOn(gateway));
  const close = (): Promise<void> => gateway.close().finally(() => admin?.close());
  try {
    const adminAddress = await admin?.listen().catch((thrown: unknown) => {
      if (!plan?.optional) throw thrown;
      gateway.log.warn({}, `${BridgeError.from(thrown).fullMessage}; the gateway serves without its admin port`);
      return undefined;
    });
    if (adminAddress !== undefined) gateway.log.info({ admin: formatAddress(adminAddress) }, "admin port open");
    await gateway.open();
    return { gateway, adminAddress, close };
  } catch (thrown) {
    await close();
    throw thrown;
  }
}
