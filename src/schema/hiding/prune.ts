import { clearField, create, type DescFile, type FileRegistry, isFieldSet } from "@bufbuild/protobuf";
import {
  type DescriptorProto,
  type EnumDescriptorProto,
  EnumOptionsSchema,
  EnumValueDescriptorProtoSchema,
  type FieldDescriptorProto,
  FieldDescriptorProtoSchema,
  type FileDescriptorProto,
} from "@bufbuild/protobuf/wkt";
import { snakeCase } from "../../../codecs/formats/index.ts";
import { hasInComments } from "../compile/source-info.ts";
import { type Restrictions, withoutInternalNotes } from "../visibility.ts";
import { editedFile, removeFrom, rewrittenRegistry, scopesOf } from "./edit-file.ts";
import { MentionRemover } from "./mentions.ts";

type HiddenField = Restrictions["fields"][number];

const { oneofIndex: ONEOF_INDEX, defaultValue: DEFAULT_VALUE, options: OPTIONS } = FieldDescriptorProtoSchema.field;

export function fullNameOf(field: HiddenField): string {
  return field.kind === "extension" ? field.typeName : `${field.parent.typeName}.${field.name}`;
}

/** A schema's types as if the hidden fields and values had never been declared. Every type is still there. */
export function visibleRegistry(registry: FileRegistry, hidden: Restrictions, dropsNotes: boolean): FileRegistry {
  const files = filesWith([...hidden.fields, ...hidden.values]);
  const fieldNames = new Set(hidden.fields.map(fullNameOf));
  const valueNames = new Set(hidden.values.map(({ parent, name }) => `${parent.typeName}.${name}`));
  const ownFields = hidden.fields.filter((field) => field.kind === "field");
  const isAffected = (file: DescFile): boolean => files.has(file) || (dropsNotes && hasInComments(file.proto, "(--"));
  return rewrittenRegistry(registry, isAffected, (file) => {
    const pruned = editedFile(file.proto, (copy) => {
      removeHidden(copy, fieldNames, valueNames);
      removeMentions(copy, new MentionRemover(ownFields, file, registry), registry);
    });
    for (const location of dropsNotes ? (pruned.sourceCodeInfo?.location ?? []) : []) {
      location.leadingComments &&= withoutInternalNotes(location.leadingComments);
      location.trailingComments &&= withoutInternalNotes(location.trailingComments);
    }
    return pruned;
  });
}

/** A schema's types with no validation rule on a hidden field, nor on a oneof that has only such fields. */
export function registryWithoutRulesOn(registry: FileRegistry, hidden: readonly HiddenField[]): FileRegistry {
  const files = filesWith(hidden);
  const names = new Set(hidden.map(fullNameOf));
  const removeRules = (copy: FileDescriptorProto): void => {
    for (const { prefix, message } of scopesOf(copy)) {
      const isHidden = ({ name }: FieldDescriptorProto): boolean => names.has(prefix + name);
      for (const field of message?.field.filter(isHidden) ?? []) clearField(field, OPTIONS);
      for (const [index, oneof] of message?.oneofDecl.entries() ?? [])
        if (message?.field.filter((field) => isInOneof(field, index)).every(isHidden)) oneof.options = undefined;
    }
  };
  return rewrittenRegistry(
    registry,
    (file) => files.has(file),
    (file) => editedFile(file.proto, removeRules),
  );
}

function filesWith(declarations: readonly (HiddenField | Restrictions["values"][number])[]): Set<DescFile> {
  return new Set(declarations.map((each) => (each.kind === "extension" ? each.file : each.parent.file)));
}

function removeHidden(file: FileDescriptorProto, fields: ReadonlySet<string>, values: ReadonlySet<string>): void {
  for (const { prefix, message, enums, extensions } of scopesOf(file)) {
    const isHidden = ({ name }: FieldDescriptorProto): boolean => fields.has(prefix + name);
    removeFrom(extensions, isHidden);
    if (message !== undefined) removeFields(message, prefix, isHidden);
    for (const each of enums) removeValues(each, (name) => values.has(`${prefix}${each.name}.${name}`));
    for (const field of [...extensions, ...(message?.field ?? [])])
      if (values.has(`${field.typeName.slice(1)}.${field.defaultValue}`)) clearField(field, DEFAULT_VALUE);
  }
}

/** A map's entry type goes with its field, and a oneof with its last member. */
function removeFields(
  message: DescriptorProto,
  prefix: string,
  isHidden: (field: FieldDescriptorProto) => boolean,
): void {
  const types = new Set(message.field.filter(isHidden).map(({ typeName }) => typeName));
  if (types.size === 0) return;
  removeFrom(message.field, isHidden);
  removeFrom(message.nestedType, ({ name, options }) => options?.mapEntry === true && types.has(`.${prefix}${name}`));
  const members = message.oneofDecl.map((_, index) => message.field.filter((field) => isInOneof(field, index)));
  message.oneofDecl = message.oneofDecl.filter((_, index) => members[index]?.length);
  for (const [index, fields] of members.filter(({ length }) => length > 0).entries())
    for (const field of fields) field.oneofIndex = index;
}

function isInOneof(field: FieldDescriptorProto, index: number): boolean {
  return isFieldSet(field, ONEOF_INDEX) && field.oneofIndex === index;
}

/** An enum cannot do without its first value, which is its default. If that is hidden, a neutral name stands for it. */
function removeValues(declaration: EnumDescriptorProto, isHidden: (name: string) => boolean): void {
  const { value: values, options } = declaration;
  const [first] = values;
  if (first === undefined || !values.some(({ name }) => isHidden(name))) return;
  removeFrom(values, ({ name }) => isHidden(name));
  if (values.length === 0 || (first.number === 0 && values[0]?.number !== 0)) {
    let name = `${snakeCase(declaration.name).replace(/^_/, "").toUpperCase()}_UNSPECIFIED`;
    while (values.some((each) => each.name === name)) name += "_";
    values.unshift(create(EnumValueDescriptorProtoSchema, { name, number: 0 }));
  }
  const hasAliases = new Set(values.map(({ number }) => number)).size < values.length;
  if (options !== undefined && !hasAliases) clearField(options, EnumOptionsSchema.field.allowAlias);
}

function removeMentions(file: FileDescriptorProto, remover: MentionRemover, registry: FileRegistry): void {
  const typesNamed = (...names: string[]): Parameters<MentionRemover["removeFrom"]>[1] =>
    names.flatMap((name) => registry.getMessage(name.replace(/^\.|\.$/g, "")) ?? []);
  for (const { prefix, message } of scopesOf(file)) {
    remover.removeFrom(message?.options, typesNamed(prefix));
    for (const { options, typeName } of message?.field ?? []) remover.removeFrom(options, typesNamed(typeName));
  }
  for (const { options, inputType, outputType } of file.service.flatMap(({ method }) => method))
    remover.removeFrom(options, typesNamed(inputType, outputType));
}
