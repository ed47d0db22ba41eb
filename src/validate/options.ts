import type { DescField, DescMessage, DescOneof, Message, Registry } from "@bufbuild/protobuf";
import { usedTypes } from "@bufbuild/protobuf/reflect";
import { customOption } from "../schema/custom-options.ts";

/** Finds the options of either rule language, without loading the library that understands them. */

type RuleOwner = DescMessage | DescField | DescOneof;

/** The packages under which protoc-gen-validate's one file is published. */
const PGV_PACKAGES = ["validate", "trpc.validate", "trpc.v2.validate"] as const;

export function pgvOption(
  declaration: RuleOwner,
  name: "rules" | "required" | "disabled" | "ignored",
  registry: Registry,
): unknown {
  return PGV_PACKAGES.map((prefix) => optionOf(declaration, `${prefix}.${name}`, registry)).find(Boolean);
}

export function hasBufOption(declaration: RuleOwner, registry: Registry): boolean {
  return optionOf(declaration, `buf.validate.${declaration.kind}`, registry) !== undefined;
}

/** Whether protoc-gen-validate is told to pass over this message and all in it. */
export function isDisabled(message: DescMessage, registry: Registry): boolean {
  return Boolean(pgvOption(message, "disabled", registry) ?? pgvOption(message, "ignored", registry));
}

/** The message and all that it can hold. */
export function messagesIn(root: DescMessage): DescMessage[] {
  return [...new Set([root, ...usedTypes(root)])].filter((type) => type.kind === "message");
}

export function hasRules(root: DescMessage, registry: Registry): boolean {
  return messagesIn(root).some(
    (message) =>
      [message, ...message.fields, ...message.oneofs].some((each) => hasBufOption(each, registry)) ||
      message.fields.some((field) => pgvOption(field, "rules", registry)) ||
      message.oneofs.some((oneof) => pgvOption(oneof, "required", registry)),
  );
}

/** The fields with tRPC's `tsecstr`, whose set of allowed characters is not public. */
export function uncheckedFields(root: DescMessage, registry: Registry): DescField[] {
  const mentions = (rules: unknown): boolean =>
    rules === "tsecstr" ||
    (rules instanceof Object &&
      Object.entries(rules).some(([key, value]) => (key === "case" || value instanceof Object) && mentions(value)));
  return messagesIn(root).flatMap(({ fields }) =>
    fields.filter((field) => mentions(pgvOption(field, "rules", registry))),
  );
}

export function wrongRule({ typeName }: DescMessage, cause: string): Error {
  return new Error(`a validation rule in ${typeName} is wrong: ${cause}`);
}

function optionOf(declaration: RuleOwner, name: string, registry: Registry): unknown {
  const options: Message | undefined = declaration.proto.options;
  const { file } = declaration.kind === "message" ? declaration : declaration.parent;
  return customOption(options, name, file, registry);
}
