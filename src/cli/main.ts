#!/usr/bin/env node
import { Command } from "commander";
import { BridgeError } from "../../codecs/error.ts";
import { DEFAULT_FORWARD_HEADERS } from "../../codecs/http/metadata.ts";
import { JSON_PRESETS } from "../../codecs/json/presets.ts";
import { parseAddress } from "../config/values.ts";
import { startGateway } from "../gateway/gateway.ts";
import { createLog } from "../gateway/log.ts";

const collect = (value: string, earlier: string[]): string[] => [...earlier, value];
const program = new Command("trpc-bridge");
program
  .command("serve", { isDefault: true })
  .option("--proto <path>", "a .proto file, a folder or a descriptor set", collect, [])
  .option("--include <folder>", "an import root", collect, [])
  .requiredOption("--upstream <url>", "the backend, as trpc://HOST:PORT")
  .option("--listen <address>", "HOST:PORT", "127.0.0.1:8080")
  .action(async (flags) => {
    const listen = parseAddress(flags.listen);
    const address = parseAddress(flags.upstream.replace("trpc://", ""));
    if (!listen || !address) return program.error("an address must be HOST:PORT");
    await startGateway(
      {
        listen,
        upstream: { protocol: "trpc", address },
        schema: { paths: flags.proto, include: flags.include },
        json: JSON_PRESETS.trpc,
        serialization: "protobuf",
        compression: "none",
        timeoutMs: 30_000,
        maxRequestBytes: 10 << 20,
        maxReplyBytes: 10 << 20,
        maxConnections: 32,
        forwardHeaders: DEFAULT_FORWARD_HEADERS,
      },
      createLog("info"),
    );
  });
await program.parseAsync().catch((thrown: unknown) => program.error(BridgeError.from(thrown).fullMessage));
