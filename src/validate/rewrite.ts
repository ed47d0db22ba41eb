import { clone, create, type DescFile, type DescMessage, type Registry, setExtension } from "@bufbuild/protobuf";
import {
  type DescriptorProto,
  EmptySchema,
  FieldOptionsSchema,
  type FileDescriptorProto,
  FileDescriptorProtoSchema,
  OneofOptionsSchema,
} from "@bufbuild/protobuf/wkt";
import {
  field as fieldOption,
  OneofRulesSchema,
  oneof as oneofOption,
} from "@bufbuild/protovalidate/gen/buf/validate/validate_pb.js";
import { filesOf } from "../../codecs/core/index.ts";
import type { Pausable } from "../files/pace.ts";
import { RegistryBuilder } from "../schema/registry.ts";
import { hasBufOption, isDisabled, pgvOption } from "./options.ts";
import { translatedRules } from "./pgv.ts";

/**
 * The rewritten registries and files, by their originals, so that a reload pays only for the files that it has
 * compiled.
 */
const rewrittenRegistries: WeakMap<Registry, Registry> = new WeakMap();
const rewrittenFiles: WeakMap<DescFile, DescFile> = new WeakMap();

/** A copy of a schema in which protoc-gen-validate's rules are also there as buf.validate's. Those that it had win. */
export function* withBufRules(registry: Registry): Pausable<Registry> {
  const known = rewrittenRegistries.get(registry);
  if (known !== undefined) return known;
  const builder = new RegistryBuilder();
  for (const file of new Map(
    [EmptySchema.file, ...filesOf(registry)].map((each) => [each.proto.name, each]),
  ).values()) {
    const earlier = rewrittenFiles.get(file);
    rewrittenFiles.set(file, earlier === undefined ? builder.link(rewritten(file, registry)) : builder.add(earlier));
    yield;
  }
  rewrittenRegistries.set(registry, builder.registry);
  return builder.registry;
}

function rewritten(file: DescFile, registry: Registry): FileDescriptorProto {
  if (file.name.startsWith("google/protobuf/")) return file.proto;
  const proto = clone(FileDescriptorProtoSchema, { ...file.proto, sourceCodeInfo: undefined });
  rewriteAll(file.messages, proto.messageType, registry);
  return proto;
}

function rewriteAll(messages: readonly DescMessage[], copies: readonly DescriptorProto[], registry: Registry): void {
  const byName = new Map(copies.map((copy) => [copy.name, copy]));
  for (const message of messages) {
    const copy = byName.get(message.name);
    if (copy === undefined) continue;
    rewriteFields(message, copy, registry);
    rewriteOneofs(message, copy, registry);
    rewriteAll(message.nestedMessages, copy.nestedType, registry);
  }
}

function rewriteFields({ fields }: DescMessage, copy: DescriptorProto, registry: Registry): void {
  for (const field of fields) {
    const translation = hasBufOption(field, registry) ? undefined : translatedRules(field, registry);
    const proto = translation && copy.field.find(({ number }) => number === field.number);
    if (translation === undefined || proto === undefined) continue;
    proto.options ??= create(FieldOptionsSchema);
    setExtension(proto.options, fieldOption, translation.rules);
    if (translation.opaque) proto.typeName = `.${EmptySchema.typeName}`;
  }
}

function rewriteOneofs(message: DescMessage, copy: DescriptorProto, registry: Registry): void {
  for (const oneof of isDisabled(message, registry) ? [] : message.oneofs) {
    const proto = copy.oneofDecl.find(({ name }) => name === oneof.name);
    if (proto === undefined || hasBufOption(oneof, registry) || !pgvOption(oneof, "required", registry)) continue;
    proto.options ??= create(OneofOptionsSchema);
    setExtension(proto.options, oneofOption, create(OneofRulesSchema, { required: true }));
  }
}
