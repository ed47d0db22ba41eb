import { existsSync } from "node:fs";
import { type Command, Option } from "commander";
import type { Flags } from "../config/flags.ts";

export function collect(value: string, earlier: readonly string[] = []): string[] {
  return [...earlier, value];
}

/** A flag that takes one of some words, in any letter case. */
export function choiceOption(flags: string, description: string, words: readonly string[]): Option {
  const option = new Option(flags, description).choices(words);
  const check = option.parseArg;
  return option.argParser((value, earlier) => check?.(value.trim().toLowerCase(), earlier));
}

export function withSchemaOptions(command: Command): Command {
  return command
    .option("--proto <path>", ".proto files, a folder of them, a buf.yaml, or a descriptor set (repeatable)", collect)
    .option("-I, --include <folder>", "one more root for imports (repeatable)", collect)
    .addOption(
      choiceOption("--json-preset <name>", "how JSON is written (default: trpc)", ["trpc", "rest", "standard"]),
    )
    .option("--timeout <time>", "the limit for a unary call, as 1500 or 5s; 0 for none (default: 30s)");
}

/** The flags that say what the gateway is. */
export function withGatewayOptions(command: Command): Command {
  command
    .option("--conf <file>", "trpc_go.yaml, or one file with both halves")
    .option("--router <file>", "the router file; a router.d beside it is read too")
    .option("--upstream <url>", "with no files: the backend, as trpc://HOST:PORT, grpc://HOST:PORT or http://HOST:PORT")
    .option("--listen <address>", "serve HTTP, gRPC, gRPC-Web and Connect at HOST:PORT (default: 127.0.0.1:8080)")
    .option("--listen-trpc <address>", "serve tRPC at HOST:PORT")
    .option("--public", "strangers can call: give each listener that names no profile the safe defaults")
    .option("--no-public", "only trusted callers can: give each such listener the profile internal");
  return withSchemaOptions(command)
    .option("--serialization <name>", "towards the backend: protobuf or json")
    .option("--compression <name>", "towards the backend, such as gzip")
    .option("--max-request-size <size>", "as 512K or 10M (default: 10M)")
    .option("--max-reply-size <size>", "as 512K or 10M (default: 10M)")
    .option(
      "--forward-header <name>",
      "a header that becomes metadata, in place of the default ones (repeatable)",
      collect,
    )
    .option("--validate", "refuse requests that break the validation rules of the .proto files")
    .option("--openapi <path>", "serve the OpenAPI document at this path, such as /openapi.json")
    .option("--cors <origin>", "let pages from this origin call, or from any with '*' (repeatable)", collect)
    .option("--admin <address>", "serve the console, metrics and admin commands at HOST:PORT")
    .option("--workers <count>", "how many processes serve calls: a number, or auto (default: 1)");
}

/** Go's flag package takes `-conf` and `-conf=FILE`, and its users type them. */
export function withLongFlagsDoubled(args: readonly string[], program: Command): string[] {
  const options = program.commands.flatMap((command) => command.options);
  const longNames = new Set(["--help", "--version", ...options.map(({ long }) => long)]);
  const takesValue = (arg: string | undefined): boolean =>
    options.some(({ long, short, required }) => required && [long, long?.slice(1), short].includes(arg ?? ""));
  return args.map((arg, index) =>
    longNames.has(`-${arg.split("=", 1)[0]}`) && !takesValue(args[index - 1]) ? `-${arg}` : arg,
  );
}

/** The shell turns `--proto *.proto` into one flag with several values, and each is given the flag here. */
export function withProtoFlagRepeated(args: readonly string[]): string[] {
  let isInList = false;
  return args.flatMap((arg, index) => {
    // A URL is the argument of `call` or `explain`. For the latter, that can be a path such as `/`.
    const isPath = /\.(proto|binpb|pb|desc|protoset)$/i.test(arg) || !["call", "explain"].includes(args[0] ?? "");
    if (isInList && !arg.startsWith("-") && isPath && existsSync(arg)) return ["--proto", arg];
    isInList = args[index - 1] === "--proto" || arg.startsWith("--proto=");
    return arg;
  });
}

export interface ReportFlags extends Flags {
  readonly json?: boolean;
}
