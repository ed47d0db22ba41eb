#!/usr/bin/env node
import { Command } from "commander";
import { BridgeError } from "../../codecs/core/index.ts";
import { VERSION } from "../files/package.ts";
import { LOG_LEVELS } from "../log/log.ts";
import { addGenerateCommand } from "./generate-options.ts";
import {
  choiceOption,
  collect,
  withGatewayOptions,
  withLongFlagsDoubled,
  withProtoFlagRepeated,
  withSchemaOptions,
} from "./options.ts";

const program: Command = new Command("trpc-bridge")
  .description("A gateway between HTTP and JSON, tRPC, gRPC, gRPC-Web and Connect, straight from .proto files.")
  .version(VERSION)
  .showHelpAfterError("(add --help to see the commands and flags)");

withGatewayOptions(program.command("serve", { isDefault: true }).description("run the gateway"))
  .addOption(choiceOption("--log-level <level>", "overrides the configuration's", LOG_LEVELS))
  .action(async (flags) => (await import("./serve.ts")).serve(flags));

withGatewayOptions(program.command("check").description("check the configuration; fails if it has errors"))
  .option("--json", "print JSON")
  .action(async (flags) => (await import("./inspect.ts")).check(flags));

withGatewayOptions(program.command("routes").description("list the routes"))
  .option("--by-method", "list each method with its doors and their guards")
  .option("--json", "print JSON")
  .action(async (flags) => (await import("./inspect.ts")).routes(flags));

withGatewayOptions(program.command("explain").description("say which route takes a request, and why the others do not"))
  .argument("<url>", "a URL, or just a path")
  .option("-X, --request <verb>", "the HTTP verb")
  .option("-H, --header <line>", "a header, as 'name: value' (repeatable)", collect)
  .option("-d, --data <body>", "the body, for rules that read it")
  .option("--json", "print JSON")
  .action(async (url, flags) => (await import("./explain.ts")).explain(url, flags));

withSchemaOptions(program.command("call").description("call a backend directly"))
  .argument("<url>", "trpc://HOST:PORT/package.Service/Method, or the same with grpc://")
  .option("-d, --data <json>", "a message; @FILE or @- reads them, one a line for a stream (repeatable)", collect)
  .option("-H, --header <line>", "metadata, as 'name: value' (repeatable)", collect)
  .action(async (url, flags) => (await import("./call.ts")).call(url, flags));

const generate: Command = addGenerateCommand(program);

program
  .command("demo")
  .description("start demo backends and a gateway in front of them, and print commands to try")
  .option("--listen <address>", "the gateway's HOST:PORT (default: 127.0.0.1:8080, or any free port)")
  .option("--admin <address>", "the console's HOST:PORT (default: 127.0.0.1:9028, or any free port)")
  .action(async (flags) => (await import("./serve.ts")).demo(flags));

// As in `trpc-bridge routes | head`.
process.stdout.on("error", () => process.exit(0));

try {
  const args = [program, generate].reduce(withLongFlagsDoubled, process.argv.slice(2));
  await program.parseAsync(withProtoFlagRepeated(args), { from: "user" });
} catch (thrown) {
  if (!(thrown instanceof BridgeError)) throw thrown;
  console.error(thrown.fullMessage);
  process.exitCode = 1;
}
