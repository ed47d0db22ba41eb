import { launch } from "./admin/launch.ts";
import { type ExtensionSource, extensionOf } from "./plugins/engine/modules.ts";
import { standardRegistry } from "./server/registry.ts";

export type {
  Back,
  Call,
  Capabilities,
  Compressor,
  Dialect,
  Front,
  Handler,
  Reply,
  Serializer,
  Transport,
} from "../codecs/core/index.ts";
export type { Extension } from "./api/extension.ts";
export type { Answer, Hooks, Plugin, PluginCall, PluginReply, PluginSetup } from "./api/plugin.ts";
export type { Instance, Lookup, Selector } from "./api/selector.ts";
export type { Toolkit } from "./api/toolkit.ts";

/** Each but `extensions` is the flag of the same name. */
export interface GatewayOptions {
  readonly conf?: string;
  readonly router?: string;
  readonly upstream?: string;
  readonly proto?: readonly string[];
  readonly include?: readonly string[];
  readonly listen?: string;
  readonly listenTrpc?: string;
  readonly validate?: boolean;
  readonly public?: boolean;
  readonly openapi?: string;
  readonly cors?: readonly string[];
  /** Each is what a module would export. */
  readonly extensions?: readonly ExtensionSource[];
  readonly logLevel?: "debug" | "info" | "warn" | "error" | "fatal";
}

export interface RunningGateway {
  /** Of the listeners, in the order of the configuration. */
  readonly addresses: readonly { readonly host: string; readonly port: number }[];
  /** Of the admin port, if the configuration has one. */
  readonly adminAddress: { readonly host: string; readonly port: number } | undefined;
  /** Resolves when the calls in flight have ended. */
  close(): Promise<void>;
}

/** Starts a gateway in this process. Rejects, with every problem in the message, if the configuration has errors. */
export async function createGateway({ logLevel, extensions = [], ...flags }: GatewayOptions): Promise<RunningGateway> {
  const registry = standardRegistry();
  for (const source of extensions) registry.add(await extensionOf(source));
  const { gateway, adminAddress, close } = await launch(flags, { logLevel, registry });
  return { addresses: gateway.addresses, adminAddress, close };
}
