import type { DescEnum, DescField, DescMessage } from "@bufbuild/protobuf";
import { FeatureSet_FieldPresence as Presence } from "@bufbuild/protobuf/wkt";
import { type Method, namesOf } from "../../schema/methods.ts";
import { commentOf } from "../comments.ts";
import { byService } from "../endpoints.ts";
import { scalarName } from "../shapes.ts";

/** What templates see: plain data with no cycles, as docs/generate.md describes it. */
export interface Model {
  readonly services: ServiceModel[];
  readonly methods: MethodModel[];
  readonly aliases: { readonly alias: string; readonly path: string }[];
  readonly messages: MessageModel[];
  readonly enums: EnumModel[];
}

interface NamedModel {
  readonly name: string;
  readonly comment: string;
  readonly deprecated: boolean;
}

interface DeclaredModel extends NamedModel {
  readonly fullName: string;
  readonly package: string;
  readonly file: string;
}

interface ServiceModel extends DeclaredModel {
  readonly methods: MethodModel[];
}

interface MethodModel extends NamedModel {
  readonly service: string;
  readonly path: string;
  readonly aliases: string[];
  readonly httpPaths: string[];
  readonly rest: {
    readonly verb: string;
    readonly path: string;
    readonly body: string;
    readonly responseBody: string;
  }[];
  readonly kind: Method["kind"];
  readonly clientStreaming: boolean;
  readonly serverStreaming: boolean;
  readonly input: string;
  readonly output: string;
}

interface MessageModel extends DeclaredModel {
  readonly fields: FieldModel[];
}

interface FieldModel extends NamedModel {
  readonly jsonName: string;
  readonly number: number;
  readonly kind: "scalar" | "enum" | "message";
  readonly type: string;
  readonly repeated: boolean;
  readonly mapKey: string | null;
  readonly oneof: string | null;
  readonly optional: boolean;
}

interface EnumModel extends DeclaredModel {
  readonly values: (NamedModel & { readonly number: number })[];
}

export function modelOf({ methods }: { readonly methods: readonly Method[] }): Model {
  const services = [...byService(methods.map((method) => ({ method })))].map(([service, members]) => ({
    ...declared(service),
    methods: members.map(({ method }) => methodModel(method)),
  }));
  const types = new Set<DescMessage | DescEnum>(
    methods.flatMap(({ descriptor }) => [descriptor.input, descriptor.output]),
  );
  for (const type of types) {
    for (const field of type.kind === "message" ? type.fields : []) types.add(field.message ?? field.enum ?? type);
  }
  const sorted = [...types].sort((left, right) => (left.typeName < right.typeName ? -1 : 1));
  return {
    services,
    methods: services.flatMap((service) => service.methods),
    aliases: methods.flatMap(({ aliases, path }) => aliases.map((alias) => ({ alias, path }))),
    messages: sorted.flatMap((type) =>
      type.kind === "message" ? { ...declared(type), fields: type.fields.map(fieldModel) } : [],
    ),
    enums: sorted.flatMap((type) => (type.kind === "enum" ? enumModel(type) : [])),
  };
}

function named(descriptor: Parameters<typeof commentOf>[0]): NamedModel {
  return { name: descriptor.name, comment: commentOf(descriptor), deprecated: descriptor.deprecated };
}

function declared(descriptor: DescMessage | DescEnum | Method["descriptor"]["parent"]): DeclaredModel {
  const { package: name, name: file } = descriptor.file.proto;
  return { ...named(descriptor), fullName: descriptor.typeName, package: name, file };
}

function methodModel(method: Method): MethodModel {
  const { service, path, aliases, rest, kind, descriptor } = method;
  return {
    ...named(descriptor),
    service,
    path,
    aliases: [...aliases],
    httpPaths: namesOf(method).filter((name) => name.startsWith("/")),
    rest: rest.map(({ verb, path, body, responseBody }) => ({ verb, path, body, responseBody })),
    kind,
    clientStreaming: descriptor.proto.clientStreaming,
    serverStreaming: descriptor.proto.serverStreaming,
    input: descriptor.input.typeName,
    output: descriptor.output.typeName,
  };
}

function fieldModel(field: DescField): FieldModel {
  const type = field.message ?? field.enum;
  return {
    ...named(field),
    jsonName: field.jsonName,
    number: field.number,
    kind: type?.kind ?? "scalar",
    type: field.scalar === undefined ? (type?.typeName ?? "") : scalarName(field.scalar),
    repeated: field.fieldKind === "list",
    mapKey: field.fieldKind === "map" ? scalarName(field.mapKey) : null,
    oneof: field.oneof?.name ?? null,
    optional: field.presence === Presence.EXPLICIT,
  };
}

function enumModel(descriptor: DescEnum): EnumModel {
  return {
    ...declared(descriptor),
    values: descriptor.values.map((value) => ({ ...named(value), number: value.number })),
  };
}
