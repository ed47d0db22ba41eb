import { type DescField, type DescMessage, ScalarType, toBinary } from "@bufbuild/protobuf";
import { type ReflectMessage, reflect, type ScalarValue, scalarZeroValue } from "@bufbuild/protobuf/reflect";
import { quote, shorten, within } from "../json/field-error.ts";
import { deeper } from "../json/scanner.ts";
import { scalarOf } from "./go-values.ts";
import { decodePairs, MAX_PAIRS } from "./pairs.ts";

/**
 * Binds parameters as tRPC-Go's HTTP service does, which is by the members of the generated struct. It knows fields by
 * their proto names alone, no member of a oneof, and no well-known type; and it passes over the names that it does not know.
 */

/** The parameters whose names start in one way: the values of that very name, and what follows a dot or stands in brackets. */
interface Branch {
  readonly values: string[];
  readonly members: Map<string, Branch>;
  readonly items: Map<string, Branch>;
}

const STEP: RegExp = /\.([^.[\]]*)|\[([^[\]]*)\]/y;

/** A query or a form. If any value does not fit, Go reads the plain names again by the rules of a multipart form. */
export function bindFormAsGo(encoded: string, type: DescMessage): Buffer {
  const parameters = parametersOf(encoded);
  const message = reflect(type);
  const binder = new NestedBinder();
  binder.fill(message, treeOf(parameters));
  if (binder.hasMisfit) bindFlat(message, parameters);
  return bytesOf(message);
}

export function bindMultipartAsGo(encoded: string, type: DescMessage): Buffer {
  const message = reflect(type);
  bindFlat(message, parametersOf(encoded));
  return bytesOf(message);
}

function parametersOf(encoded: string): Map<string, string[]> {
  if (encoded.includes(";")) throw new Error("a parameter has a semicolon; write it as %3B");
  if (/%(?![\da-f]{2})/i.test(encoded)) throw new Error("a parameter has a % that starts no escape; write it as %25");
  const parameters = new Map<string, string[]>();
  for (const [name, text] of decodePairs(encoded)) {
    const values = parameters.get(name);
    if (values === undefined) parameters.set(name, [text]);
    else values.push(text);
  }
  return parameters;
}

function treeOf(parameters: ReadonlyMap<string, readonly string[]>): Branch {
  const root = newBranch();
  let steps = 0;
  for (const [name, values] of parameters) {
    const path = `.${name}`;
    let branch: Branch | undefined = root;
    STEP.lastIndex = 0;
    for (let depth = 0; branch !== undefined && STEP.lastIndex < path.length; depth = deeper(depth)) {
      if (++steps > 10 * MAX_PAIRS) throw new Error(`the parameters' names have more than ${10 * MAX_PAIRS} parts`);
      const [step, member, item = ""] = STEP.exec(path) ?? [];
      branch =
        step === undefined ? undefined : below(member === undefined ? branch.items : branch.members, member ?? item);
    }
    branch?.values.push(...values);
  }
  return root;
}

function newBranch(): Branch {
  return { values: [], members: new Map(), items: new Map() };
}

function below(branches: Map<string, Branch>, step: string): Branch {
  const branch = branches.get(step) ?? newBranch();
  branches.set(step, branch);
  return branch;
}

type Bound = ScalarValue | ReflectMessage;

class NestedBinder {
  hasMisfit: boolean = false;
  /** An index fills the list up to it, so a few bytes could otherwise ask for millions of items. */
  private skippedItems: number = 0;
  /** How many values have fitted. A message or an item exists only if one of its own has. */
  private fits: number = 0;

  fill(message: ReflectMessage, { members }: Branch): ReflectMessage {
    for (const field of message.fields) {
      const branch = field.oneof === undefined ? members.get(field.name) : undefined;
      if (branch !== undefined) this.fillField(message, field, branch);
    }
    return message;
  }

  private fillField(message: ReflectMessage, field: DescField, branch: Branch): void {
    if (field.fieldKind === "list") {
      for (const item of this.list(branch, (each) => this.value(field, each)))
        message.get(field).add(item ?? zeroOf(field));
    } else if (field.fieldKind === "map") {
      for (const [text, each] of branch.items) {
        const key = scalarOf(field.mapKey, text, "form");
        const value = key === undefined ? undefined : this.value(field, each);
        this.hasMisfit ||= key === undefined;
        if (value !== undefined) message.get(field).set(key, value);
      }
    } else {
      const value = field.scalar === ScalarType.BYTES ? this.bytes(branch) : this.value(field, branch);
      if (value !== undefined) message.set(field, value);
    }
  }

  private value({ message, scalar = ScalarType.INT32 }: DescField, branch: Branch): Bound | undefined {
    if (message === undefined && scalar !== ScalarType.BYTES) return this.scalar(scalar, branch.values[0]);
    const { fits } = this;
    const value = message === undefined ? this.bytes(branch) : this.fill(reflect(message), branch);
    return this.fits > fits ? value : undefined;
  }

  /** To Go, bytes are a list of numbers. */
  private bytes(branch: Branch): Uint8Array | undefined {
    const bytes = this.list(branch, ({ values }) => this.scalar(ScalarType.BYTES, values[0]));
    return bytes.length === 0 ? undefined : Uint8Array.from(bytes, (byte) => Number(byte ?? 0));
  }

  /** The values of a repeated name, and over them those with an index. An empty index is 0. */
  private list<Item>(branch: Branch, read: (item: Branch) => Item | undefined): (Item | undefined)[] {
    const items = branch.values.map((text) => read({ ...NO_BRANCH, values: [text] }));
    const hasRepeats = items.length > 0;
    const isIndex = (step: string): boolean => /^\d*$/.test(step);
    const indexed = [...branch.items].filter(([step]) => isIndex(step));
    const length = indexed.reduce((most, [step]) => Math.max(most, Number(step) + 1), items.length);
    if (indexed.length < branch.items.size || length > MAX_PAIRS) this.hasMisfit = true;
    if (length > MAX_PAIRS) return items;
    this.skippedItems += Math.max(0, length - items.length - indexed.length);
    if (this.skippedItems > MAX_PAIRS) throw new Error(`the indexes skip more than ${MAX_PAIRS} items`);
    const filled = Array.from({ length }, (_, index) => items[index]);
    for (const [step, each] of indexed) filled[Number(step)] = read(each) ?? filled[Number(step)];
    return hasRepeats || filled.some((item) => item !== undefined) ? filled : [];
  }

  private scalar(type: ScalarType, text: string | undefined): ScalarValue | undefined {
    if (text === undefined || (text === "" && type !== ScalarType.STRING && type !== ScalarType.BOOL)) return undefined;
    const value = scalarOf(type, text, "form");
    if (value === undefined) this.hasMisfit = true;
    else this.fits++;
    return value;
  }
}

const NO_BRANCH: Branch = newBranch();

/** Names of top-level fields, in any letter case. */
function bindFlat(message: ReflectMessage, parameters: ReadonlyMap<string, readonly string[]>): void {
  const folded = new Map([...parameters].map(([name, values]) => [name.toLowerCase(), values]));
  for (const field of message.fields) {
    const values = parameters.get(field.name) ?? folded.get(field.name.toLowerCase());
    if (values === undefined || field.oneof !== undefined) continue;
    try {
      setFlat(message, field, values);
    } catch (thrown) {
      throw within(shorten(field.name), thrown);
    }
  }
}

function setFlat(message: ReflectMessage, field: DescField, texts: readonly string[]): void {
  if (field.fieldKind === "map" || field.message !== undefined) throw new Error("expected its parts, got one value");
  const type = field.scalar ?? ScalarType.INT32;
  const read = (text: string): ScalarValue => (type === ScalarType.BYTES ? Buffer.from(text) : fitting(type, text));
  const [first = ""] = texts;
  if (field.fieldKind === "list") {
    const list = message.get(field);
    for (const [index, text] of texts.entries()) {
      if (index < list.size) list.set(index, read(text));
      else list.add(read(text));
    }
  } else if (field.scalar === ScalarType.BYTES) {
    const given =
      texts.length === 1 ? Buffer.from(first) : Uint8Array.from(texts, (text) => Number(fitting(type, text)));
    const earlier = message.get(field);
    // As in a list, what the first reading has put beyond these stays.
    message.set(field, earlier instanceof Uint8Array ? Buffer.concat([given, earlier.subarray(given.length)]) : given);
  } else if (texts.length === 1) message.set(field, read(first));
  else throw new Error("expected one value, got several");
}

function fitting(type: ScalarType, text: string): ScalarValue {
  const value = scalarOf(type, text, "literal");
  if (value !== undefined) return value;
  throw new Error(`expected ${type === ScalarType.BOOL ? "true or false" : "a number that fits"}, got ${quote(text)}`);
}

function zeroOf(field: DescField): Bound {
  return field.message ? reflect(field.message) : scalarZeroValue(field.scalar ?? ScalarType.INT32, false);
}

function bytesOf({ desc, message }: ReflectMessage): Buffer {
  const { buffer, byteOffset, length } = toBinary(desc, message);
  return Buffer.from(buffer, byteOffset, length);
}
