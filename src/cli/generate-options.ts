import { type Command, Option } from "commander";
import type { Flags } from "../config/flags.ts";
import { choiceOption, collect } from "./options.ts";

export interface GenerateFlags extends Flags {
  readonly out?: string;
  readonly check?: boolean;
}

export interface RoutesFlags extends GenerateFlags {
  readonly target: string;
  readonly protocol?: string;
  readonly name?: string;
}

export interface OpenApiFlags extends GenerateFlags {
  readonly format?: "json" | "yaml";
  readonly title?: string;
  readonly apiVersion?: string;
  readonly server?: readonly string[];
}

export interface ClientFlags extends GenerateFlags {
  readonly package?: string;
  readonly apiVersion?: string;
}

export interface TemplateFlags extends GenerateFlags {
  readonly template: string;
  readonly hook?: string;
}

const generators = (): Promise<typeof import("./generate.ts")> => import("./generate.ts");

export function addGenerateCommand(program: Command): Command {
  const generate = program.command("generate").description("write routes, OpenAPI, a client or your own templates");

  generator(generate.command("routes").description("a router file that does what expose does"), "schema")
    .option("--target <url>", "the backend: trpc://HOST:PORT, grpc://HOST:PORT or any target", "ip://127.0.0.1:8000")
    .addOption(
      choiceOption("--protocol <name>", "if the target does not say (default: trpc)", ["trpc", "grpc", "http"]),
    )
    .option("--name <name>", "the client's name (default: backend)")
    .action(async (flags) => (await generators()).routes(flags));

  generator(generate.command("openapi").description("an OpenAPI 3.1 document"), "gateway")
    .addOption(choiceOption("--format <name>", "(default: by the name after --out, else json)", ["json", "yaml"]))
    .option("--title <text>", "(default: the names of the services)")
    .option("--api-version <version>", "(default: 1.0.0)")
    .option("--server <url>", "where the gateway is reached (repeatable)", collect)
    .action(async (flags) => (await generators()).openapi(flags));

  generator(generate.command("client").description("a typed TypeScript client with no dependencies"), "gateway")
    .option("--package <name>", "write a package of this name into the folder after --out")
    .option("--api-version <version>", "the package's version (default: 1.0.0)")
    .action(async (flags) => (await generators()).client(flags));

  generator(generate.command("template").description("your own Eta templates"), "either")
    .requiredOption("--template <path>", "a template, or a folder of .eta files")
    .option("--hook <file>", "a module whose default export adds to the model")
    .action(async (flags) => (await generators()).template(flags));

  return generate;
}

/** A generator reads a schema, or all that says what a gateway routes, or either a schema or a configuration's. */
function generator(command: Command, reads: "schema" | "gateway" | "either"): Command {
  const proto = new Option("--proto <path>", "a .proto file, a folder of them, or a descriptor set (repeatable)");
  command
    .addOption(proto.argParser(collect).makeOptionMandatory(reads === "schema"))
    .option("-I, --include <folder>", "one more root for imports (repeatable)", collect)
    .option("-o, --out <path>", "where to write (default: standard output)")
    .option("--check", "write nothing, and fail if what is at --out is stale")
    .option("--public", "leave out what a listener with profile: public hides");
  if (reads === "schema") return command;
  if (reads === "either")
    return command
      .option("--conf <file>", "in place of --proto: the schemas of this configuration, less what it hides")
      .option("--router <file>", "its router file");
  return command
    .addOption(
      choiceOption("--json-preset <name>", "as given to serve", ["trpc", "rest", "standard"]).conflicts([
        "conf",
        "router",
      ]),
    )
    .option("--conf <file>", "in place of --proto: describe what this configuration routes")
    .option("--router <file>", "its router file")
    .option("--upstream <url>", "in place of --proto: a grpc:// backend that serves reflection");
}
