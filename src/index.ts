import { Gateway } from "./gateway/gateway.ts";

/** Each is the flag of the same name. */
export interface GatewayOptions {
  readonly conf?: string;
  readonly router?: string;
  readonly upstream?: string;
  readonly proto?: readonly string[];
  readonly include?: readonly string[];
  readonly listen?: string;
  readonly listenTrpc?: string;
  readonly logLevel?: "debug" | "info" | "warn" | "error" | "fatal";
}

export interface RunningGateway {
  /** Of the listeners, in the order of the configuration. */
  readonly addresses: readonly { readonly host: string; readonly port: number }[];
  /** Resolves when the calls in flight have ended. */
  close(): Promise<void>;
}

/** Starts a gateway in this process. Rejects, with every problem in the message, if the configuration has errors. */
export async function createGateway({ logLevel, ...flags }: GatewayOptions): Promise<RunningGateway> {
  const gateway = await Gateway.start(flags, logLevel);
  return { addresses: gateway.addresses, close: () => gateway.close() };
}
