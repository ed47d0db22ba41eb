import { MAX_PAIRS, splitPairs } from "../../../../../codecs/formats/index.ts";
import { formDecode } from "../../../../../codecs/util/index.ts";
import { AS_FIELD } from "./spelling.ts";

export const FORM_TYPE = "application/x-www-form-urlencoded";

/** One field as it was sent, cut around its name. In all this text a character is one byte. */
export interface FormField {
  readonly name: string;
  readonly isFile: boolean;
  readonly text: readonly [before: string, name: string, after: string];
}

export interface Syntax {
  /** Throws for a text that cannot be read. */
  split(text: string): FormField[];
  entry(name: string, value: string): FormField;
  join(texts: readonly string[]): string;
}

const encode = (text: string): string => encodeURIComponent(text.toWellFormed());

export const URL_ENCODED: Syntax = {
  split: (text) =>
    splitPairs(text).map(([name, value]) => ({
      name: formDecode(name).toString(),
      isFile: false,
      text: ["", name, value === undefined ? "" : `=${value}`],
    })),
  entry: (name, value) => ({ name, isFile: false, text: ["", encode(name), `=${encode(value)}`] }),
  join: (texts) => texts.join("&"),
};

export function piecesOf(text: string, separator: string): string[] {
  const pieces = text.split(separator, MAX_PAIRS + 1);
  if (pieces.length > MAX_PAIRS) throw new Error(`there are more than ${MAX_PAIRS} fields`);
  return pieces;
}

/** A query or a form. Fields that no edit names stay as they were sent, with their order and repeats. */
export class Form {
  private readonly syntax: Syntax;
  /** The form is going to be a message, where a file is a field like any other, and `user.id` lies within `user`. */
  private readonly isMessage: boolean;
  private entries: FormField[];

  constructor(text: string, syntax: Syntax, isMessage: boolean) {
    this.syntax = syntax;
    this.isMessage = isMessage;
    this.entries = syntax.split(text);
  }

  get text(): string {
    return this.syntax.join(this.entries.map(({ text }) => text.join("")));
  }

  keepOnly(names: readonly string[]): void {
    const kept = names.map((name) => this.keyOf(name));
    this.entries = this.entries.filter(({ name }) => kept.some((key) => this.isWithin(this.keyOf(name), key)));
  }

  /** A message's field goes too if it is given whole and so may hold the one that is named. */
  remove(name: string): void {
    const key = this.keyOf(name);
    this.entries = this.entries.filter((entry) => {
      const own = this.keyOf(entry.name);
      return !this.isField(entry) || !(this.isWithin(own, key) || this.isWithin(key, own));
    });
  }

  rename(from: string, to: string): void {
    const [isOld, isNew] = [this.matcherOf(from), this.matcherOf(to)];
    if (!this.entries.some(isOld)) return;
    const [, written] = this.syntax.entry(to, "").text;
    this.entries = this.entries.flatMap((entry): FormField[] => {
      if (isOld(entry)) return [{ ...entry, name: to, text: [entry.text[0], written, entry.text[2]] }];
      return isNew(entry) ? [] : [entry];
    });
  }

  set(name: string, value: string): void {
    const matches = this.matcherOf(name);
    const place = this.entries.findIndex(matches);
    this.entries = this.entries.filter((entry) => !matches(entry));
    this.entries.splice(place < 0 ? this.entries.length : place, 0, this.syntax.entry(name, value));
  }

  private matcherOf(name: string): (entry: FormField) => boolean {
    const key = this.keyOf(name);
    return (entry) => this.isField(entry) && this.keyOf(entry.name) === key;
  }

  private isField({ isFile }: FormField): boolean {
    return this.isMessage || !isFile;
  }

  private keyOf(name: string): string {
    return this.isMessage ? AS_FIELD(name.replace(/:file$|\[\]$|\]/g, "").replaceAll("[", ".")) : name;
  }

  private isWithin(inner: string, outer: string): boolean {
    return inner === outer || (this.isMessage && inner.startsWith(`${outer}.`));
  }
}
