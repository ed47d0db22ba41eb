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
import { optionMeantBy } from "./misspelt-options.ts";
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

/** Files that repeat each other lie side by side, so the latest options are enough. */
const MOST_SHARED = 2048;
const EXTENSION = ["extension"] as const;
/** The options that decide who sees a declaration, and at which paths. To pass one over would change what is served. */
const NEVER_PASSED_OVER: RegExp = /(^|\.)(api\.(http|\w+_visibility)|trpc\.(v2\.)?(alias|cpp_ext))$/;

/** Fills in declarations' `options`. Custom ones end up as unknown fields, as they do from protoc. */
export class OptionInterpreter {
  private readonly symbols: Symbols;
  /** The same few options are written again and again, and their declarations share the result. */
  private readonly shared: Map<string, Message> = new Map();
  private readonly ids: Map<Element, number> = new Map();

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
      const written = statement.path[0]?.text ?? "";
      const name = written.replace(/^\./, "");
      const hasExcuse = thrown instanceof UnlinkedName || this.symbols.absentFrom(element.unit).length > 0;
      if (!(thrown instanceof UnknownName) || !hasExcuse) throw thrown;
      const isUnknown = this.symbols.resolve(written, element.scope, element.unit, EXTENSION) === undefined;
      const meant = isUnknown ? optionMeantBy(name, element, this.symbols) : undefined;
      if (meant !== undefined) {
        const right = meant === name ? `.${meant}` : meant;
        throw new ProblemFound(thrown.place, `unknown extension "${name}"; did you mean "${right}"?`);
      }
      if (NEVER_PASSED_OVER.test(name)) throw thrown;
      passedOver.add(name);
      return false;
    }
  }

  private sharedOptions(element: Element, statements: readonly OptionStatement[]): Message {
    const key = this.keyOf(element, statements);
    const known = key === undefined ? undefined : this.shared.get(key);
    if (known !== undefined) return known;
    const options = fromBinary(OPTIONS_SCHEMAS[element.kind], this.encode(element, statements));
    if (this.shared.size >= MOST_SHARED) this.shared.clear();
    if (key !== undefined) this.shared.set(key, options);
    return options;
  }

  /** Equal for options that are written alike and name the same extensions. Undefined if that is not plain to see. */
  private keyOf({ kind, scope, unit }: Element, statements: readonly OptionStatement[]): string | undefined {
    let key: string = kind;
    for (const { path, text } of statements) {
      // Brackets in a value can name an extension too.
      if (text.includes("[")) return undefined;
      for (const name of path) {
        const extension = name.qualified ? this.symbols.resolve(name.text, scope, unit, EXTENSION) : undefined;
        if (name.qualified && extension === undefined) return undefined;
        if (extension !== undefined && !this.ids.has(extension)) this.ids.set(extension, this.ids.size);
        key += `\0${extension && this.ids.get(extension)}`;
      }
      key += `\0${text}`;
    }
    return key;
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
