import type { DescField } from "@bufbuild/protobuf";
import {
  type DescriptorProto,
  type FieldDescriptorProto,
  FieldDescriptorProto_Label as Label,
  FieldDescriptorProto_Type as Type,
} from "@bufbuild/protobuf/wkt";
import type { LazyFile } from "./lazy-file.ts";

/** As much of a message as a REST rule is checked against. A descriptor is one, and so is a view of a file that is not built. */
export interface MessageOutline<Field> {
  readonly typeName: string;
  readonly fields: readonly Field[];
}

export interface FieldOutline<Field> {
  readonly name: string;
  readonly jsonName: string;
  readonly fieldKind: DescField["fieldKind"];
  readonly message: MessageOutline<Field> | undefined;
}

/** The message that `user` means by a full name with a dot in front. */
export function outlineOf(name: string, user: LazyFile): MessageOutline<UnbuiltField> {
  return {
    typeName: name.slice(1),
    get fields(): UnbuiltField[] {
      const [message, file] = messageNamed(name, user);
      return message.field.map((field) => new UnbuiltField(field, file));
    },
  };
}

class UnbuiltField implements FieldOutline<UnbuiltField> {
  readonly name: string;
  readonly jsonName: string;
  private readonly proto: FieldDescriptorProto;
  private readonly file: LazyFile;

  constructor(proto: FieldDescriptorProto, file: LazyFile) {
    this.name = proto.name;
    this.jsonName = proto.jsonName;
    this.proto = proto;
    this.file = file;
  }

  get fieldKind(): DescField["fieldKind"] {
    const { label, type, typeName } = this.proto;
    if (label !== Label.REPEATED) return this.message ? "message" : type === Type.ENUM ? "enum" : "scalar";
    return this.message && messageNamed(typeName, this.file)[0].options?.mapEntry ? "map" : "list";
  }

  get message(): MessageOutline<UnbuiltField> | undefined {
    const { type, typeName } = this.proto;
    return type === Type.MESSAGE || type === Type.GROUP ? outlineOf(typeName, this.file) : undefined;
  }
}

function messageNamed(name: string, user: LazyFile): [DescriptorProto, LazyFile] {
  const own = messageIn(name, user);
  if (own !== undefined) return [own, user];
  for (const file of [...user.visible].reverse()) {
    const message = messageIn(name, file);
    if (message !== undefined) return [message, file];
  }
  throw new Error(`the compiler has found ${name}`);
}

function messageIn(name: string, { proto }: LazyFile): DescriptorProto | undefined {
  const prefix = proto.package === "" ? "." : `.${proto.package}.`;
  if (!name.startsWith(prefix)) return undefined;
  let message: DescriptorProto | undefined;
  for (const part of name.slice(prefix.length).split(".")) {
    message = (message?.nestedType ?? proto.messageType).find((each) => each.name === part);
    if (message === undefined) break;
  }
  return message;
}
