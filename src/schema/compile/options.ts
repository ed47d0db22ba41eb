import { type DescMessage, fromBinary, type Message } from "@bufbuild/protobuf";
import {
  EnumOptionsSchema,
  EnumValueOptionsSchema,
  ExtensionRangeOptionsSchema,
  FieldOptionsSchema,
  FileOptionsSchema,
  FieldDescriptorProto_Label as Label,
  MessageOptionsSchema,
  MethodOptionsSchema,
  OneofOptionsSchema,
  ServiceOptionsSchema,
} from "@bufbuild/protobuf/wkt";
import { ProblemFound } from "../../files/problems.ts";
import type { OptionStatement } from "../syntax/options.ts";
import { formatDefault, stringOf } from "./constants.ts";
import type { Element, ElementKind } from "./elements.ts";
import { OptionEncoder, UnknownName, UnlinkedName } from "./option-encoder.ts";
import type { Symbols } from "./symbols.ts";

const OPTIONS_SCHEMAS: Readonly<Record<ElementKind, DescMessage>> = {
  file: FileOptionsSchema,
  message: MessageOptionsSchema,
  field: FieldOptionsSchema,
  extension: FieldOptionsSchema,
  oneof: OneofOptionsSchema,
  range: ExtensionRangeOptionsSchema,
  enum: EnumOptionsSchema,
  value: EnumValueOptionsSchema,
  service: ServiceOptionsSchema,
  method: MethodOptionsSchema,
};

/** The options that decide who sees a declaration, and at which paths. To pass one over would change what is served. */
const NEVER_PASSED_OVER: RegExp = /(^|\.)(api\.(http|\w+_visibility)|trpc\.(v2\.)?(alias|cpp_ext))$/;

/** Fills in declarations' `options`. Custom ones end up as unknown fields, as they do from protoc. */
export class OptionInterpreter {
  private readonly symbols: Symbols;
  /** Most options are one extension set to one word, again and again. Declarations share the result. */
  private readonly shared: Map<Element, Map<string, Message>> = new Map();

  constructor(symbols: Symbols) {
    this.symbols = symbols;
  }

  /** An option whose definition is in an absent import, or needs one, is left out, and its name added to `passedOver`. */
  interpret(element: Element, written: readonly OptionStatement[], passedOver: Set<string>): void {
    const statements = written.filter((statement) => !applyPseudoOption(element, statement, this.symbols));
    const set = (known: readonly OptionStatement[]): void => {
      if (known.length > 0) Object.assign(element.proto, { options: this.sharedOptions(element, known) });
    };
    try {
      set(statements);
    } catch (thrown) {
      if (!(thrown instanceof UnknownName)) throw thrown;
      set(statements.filter((each) => this.isDefined(element, each, passedOver)));
    }
  }

  private isDefined(element: Element, statement: OptionStatement, passedOver: Set<string>): boolean {
    try {
      this.encode(element, [statement]);
      return true;
    } catch (thrown) {
      const name = statement.path[0]?.text.replace(/^\./, "") ?? "";
      const hasExcuse = thrown instanceof UnlinkedName || this.symbols.absentFrom(element.unit).length > 0;
      if (!(thrown instanceof UnknownName) || !hasExcuse || NEVER_PASSED_OVER.test(name)) throw thrown;
      passedOver.add(name);
      return false;
    }
  }

  private sharedOptions(element: Element, statements: readonly OptionStatement[]): Message {
    const decode = (): Message => fromBinary(OPTIONS_SCHEMAS[element.kind], this.encode(element, statements));
    const { path: [name, inner] = [], value } = statements[0] ?? {};
    if (statements.length > 1 || !name?.qualified || inner !== undefined || value?.kind !== "token") return decode();
    const extension = this.symbols.resolve(name.text, element.scope, element.unit, ["extension"]);
    if (extension === undefined) return decode();
    const byValue = this.shared.get(extension) ?? new Map<string, Message>();
    const key = `${element.kind} ${value.negative} ${value.at.text}`;
    const options = byValue.get(key) ?? decode();
    this.shared.set(extension, byValue.set(key, options));
    return options;
  }

  private encode(element: Element, statements: readonly OptionStatement[]): Uint8Array {
    const type = this.symbols.get(OPTIONS_SCHEMAS[element.kind].typeName, element.unit, "message");
    if (type === undefined) throw new Error("descriptor.proto is loaded with every schema");
    return new OptionEncoder(element, this.symbols).encode(type, statements);
  }
}

/** `default` and `json_name` are written as options, but are fields of the descriptor. */
function applyPseudoOption(element: Element, { path, value }: OptionStatement, symbols: Symbols): boolean {
  const [name] = path;
  if ((element.kind !== "field" && element.kind !== "extension") || name === undefined || name.qualified) return false;
  const { proto, unit } = element;
  if (name.text === "json_name") proto.jsonName = stringOf(value).toString();
  else if (name.text !== "default") return false;
  else if (unit.proto.syntax === "proto3" || proto.label === Label.REPEATED) {
    throw new ProblemFound(name.at, "proto3 fields and repeated fields cannot have a default; remove it");
  } else proto.defaultValue = formatDefault(value, proto.type, symbols.get(proto.typeName, unit, "enum")?.proto);
  return true;
}
