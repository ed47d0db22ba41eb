import type { DescEnum, DescEnumValue, DescExtension, DescField, DescMessage, Registry } from "@bufbuild/protobuf";
import { nestedTypes } from "@bufbuild/protobuf/reflect";
import { customOption } from "./custom-options.ts";
import type { LazyFile, NamedDesc } from "./lazy-file.ts";
import { type Method, restricts } from "./methods.ts";
import { SchemaRegistry } from "./registry.ts";

/** The fields and enum values that `google.api.visibility` restricts, by themselves or by their types. */
export interface Restrictions {
  readonly fields: readonly (DescField | DescExtension)[];
  readonly values: readonly DescEnumValue[];
}

type Restrictable = DescMessage | DescEnum | DescField | DescExtension | DescEnumValue;

const OPTION_BY_KIND: Readonly<Record<Restrictable["kind"], string>> = {
  message: "google.api.message_visibility",
  enum: "google.api.enum_visibility",
  field: "google.api.field_visibility",
  extension: "google.api.field_visibility",
  enum_value: "google.api.value_visibility",
};

/** From `(--` to `--)`, or to the comment's end if it is never closed. */
const INTERNAL_NOTE: RegExp = /\(--[\s\S]*?(?:--\)|$)/g;

const restrictionsByRegistry: WeakMap<Registry, Restrictions> = new WeakMap();

/** Whether `google.api.visibility` restricts a method, or its whole service. */
export function isRestricted(method: Method): boolean {
  return method.isRestricted;
}

export function restrictionsIn(registry: Registry): Restrictions {
  const known = restrictionsByRegistry.get(registry);
  if (known !== undefined) return known;
  const isMarked = (declaration: Restrictable | undefined): boolean => {
    if (declaration === undefined) return false;
    const { file } = "file" in declaration ? declaration : declaration.parent;
    return restricts(customOption(declaration.proto.options, OPTION_BY_KIND[declaration.kind], file, registry));
  };
  const markable = registry.getExtension(OPTION_BY_KIND.field) === undefined ? [] : markableTypes(registry);
  // A field of a restricted type is restricted, in whichever file it is.
  const hasMarkedType = markable.some((type) => (type.kind === "message" || type.kind === "enum") && isMarked(type));
  const types = hasMarkedType ? [...registry] : markable.filter((type) => registry.get(type.typeName) === type);
  const fields = types
    .flatMap<DescField | DescExtension>((type) =>
      type.kind === "message" ? type.fields : type.kind === "extension" ? type : [],
    )
    .filter((field) =>
      [field, field.message, field.enum, field.kind === "field" ? field.parent : field.extendee].some(isMarked),
    );
  const values = types.flatMap((type) => (type.kind === "enum" ? type.values.filter(isMarked) : []));
  restrictionsByRegistry.set(registry, { fields, values });
  return { fields, values };
}

/** A comment without the parts that Google's API style marks as internal. */
export function withoutInternalNotes(comment: string): string {
  return comment.replace(INTERNAL_NOTE, "");
}

/** The types of the files that see the options, which in a large schema saves building all the others. */
function markableTypes(registry: Registry): NamedDesc[] {
  if (!(registry instanceof SchemaRegistry)) return [...registry];
  const declares = ({ proto }: LazyFile): boolean => proto.extension.some(({ name }) => name.endsWith("_visibility"));
  return [...registry.lazyFiles.values()]
    .filter((file) => file.proto.optionDependency.length > 0 || [file, ...file.visible].some(declares))
    .flatMap(({ descriptor }) => [...nestedTypes(descriptor)]);
}
