import { type DescField, type DescMessage, fromBinary, ScalarType } from "@bufbuild/protobuf";
import { isReflectMessage, type ReflectMessage, reflect } from "@bufbuild/protobuf/reflect";
import { SizeLimitExceeded } from "../../core/error.ts";
import { formEncode } from "../../util/percent.ts";
import { deeper } from "../json/scanner.ts";
import { floatText } from "./go-values.ts";

/** Each byte of a bytes field is a pair, and all of them are held to be sorted. */
const MAX_PRINTED_PAIRS = 100_000;

/** Writes a message as the form with which tRPC-Go's HTTP service answers a form: sorted by name, and with no defaults. */
export function printFormAsGo(bytes: Buffer, type: DescMessage, maxBytes: number): Buffer {
  const printer = new FormPrinter(maxBytes);
  printer.message(reflect(type, fromBinary(type, bytes, { readUnknownFields: false })), "", false, 0);
  return printer.finish();
}

class FormPrinter {
  /** Each name, with a character for each byte so that it sorts as in Go, and its whole pair. */
  private readonly pairs: [name: string, encoded: string][] = [];
  private readonly maxBytes: number;
  private size: number = 0;

  constructor(maxBytes: number) {
    this.maxBytes = maxBytes;
  }

  /** A list of scalars repeats its name, but inside a list or a map, where `isIndexed`, each item has its index. */
  message(message: ReflectMessage, prefix: string, isIndexed: boolean, depth: number): void {
    for (const field of message.fields) {
      if (!message.isSet(field)) continue;
      const name = prefix + (field.oneof ? `${goName(field.oneof.name)}.${goName(field.name)}` : field.name);
      if (field.fieldKind === "map") {
        for (const [key, value] of message.get(field)) this.value(field, value, `${name}[${key}]`, true, depth);
      } else if (field.fieldKind === "list") {
        const hasIndexes = isIndexed || field.message !== undefined || field.scalar === ScalarType.BYTES;
        for (const [index, value] of message.get(field).entries())
          this.value(field, value, hasIndexes ? `${name}[${index}]` : name, true, depth);
      } else this.value(field, message.get(field), name, isIndexed, depth);
    }
  }

  finish(): Buffer {
    const sorted = this.pairs.sort(([left], [right]) => Number(left > right) - Number(left < right));
    return Buffer.from(sorted.map(([, encoded]) => encoded).join("&"), "latin1");
  }

  private value({ scalar }: DescField, value: unknown, name: string, isIndexed: boolean, depth: number): void {
    if (isReflectMessage(value)) this.message(value, `${name}.`, isIndexed, deeper(depth));
    else if (value instanceof Uint8Array)
      for (const [index, byte] of value.entries()) this.add(isIndexed ? `${name}[${index}]` : name, String(byte));
    else if (scalar === ScalarType.FLOAT || scalar === ScalarType.DOUBLE)
      this.add(name, floatText(Number(value), scalar === ScalarType.FLOAT));
    else this.add(name, String(value));
  }

  private add(name: string, text: string): void {
    const nameBytes = Buffer.from(name).toString("latin1");
    const encoded = `${formEncode(nameBytes)}=${formEncode(Buffer.from(text).toString("latin1"))}`;
    this.size += encoded.length + 1;
    if (this.size > this.maxBytes) throw new SizeLimitExceeded(this.maxBytes);
    if (this.pairs.push([nameBytes, encoded]) > MAX_PRINTED_PAIRS)
      throw new Error(`as a form it has more than ${MAX_PRINTED_PAIRS} values; send JSON`);
  }
}

/** A oneof and its members have no JSON tag in Go, so they go by the names of the struct's members. */
function goName(name: string): string {
  return name.replace(/^_/, "X_").replace(/(?:^|_|(?<=\d))([a-z])/g, (_, letter: string) => letter.toUpperCase());
}
