import {
  clearExtension,
  type DescExtension,
  type DescField,
  type DescFile,
  type DescMessage,
  getExtension,
  hasExtension,
  isMessage,
  type Message,
  type Registry,
  setExtension,
} from "@bufbuild/protobuf";
import { reflect, usedTypes } from "@bufbuild/protobuf/reflect";
import { extensionsSeenFrom } from "../custom-options.ts";

/** Removes the custom options that name a hidden field, such as a validation rule or a REST rule, from a description. */
export class MentionRemover {
  private readonly hidden: readonly DescField[];
  private readonly extensions: readonly DescExtension[];

  constructor(hidden: readonly DescField[], file: DescFile, registry: Registry) {
    this.hidden = hidden;
    this.extensions = [...extensionsSeenFrom(file, registry).values()];
  }

  /** `subjects` are the messages whose fields the options can speak of. */
  removeFrom(options: Message | undefined, subjects: readonly DescMessage[]): void {
    if (options?.$unknown === undefined || this.hidden.length === 0) return;
    for (const extension of this.extensions) {
      if (!hasExtension(options, extension)) continue;
      const value = getExtension(options, extension);
      const mentions = (part: unknown): boolean => wordsIn(part).some((word) => this.isHidden(word, subjects));
      if (!mentions(value)) continue;
      // The rest of a REST rule would mean something else, while validation rules and the like stand each by itself.
      if (extension.fieldKind !== "message" || !isMessage(value) || extension.typeName.endsWith("api.http")) {
        clearExtension(options, extension);
        continue;
      }
      const members: Record<string, unknown> = value;
      for (const field of extension.message.fields) {
        const part = members[field.oneof?.localName ?? field.localName];
        if (Array.isArray(part)) members[field.localName] = part.filter((item) => !mentions(item));
        else if (mentions(part)) reflect(extension.message, value).clear(field);
      }
      setExtension(options, extension, value);
    }
  }

  private isHidden(word: string, subjects: readonly DescMessage[]): boolean {
    const isNamed = ({ name, jsonName }: DescField): boolean => name === word || jsonName === word;
    const named = this.hidden.filter(isNamed);
    if (named.length === 0) return false;
    return subjects.some((subject) => {
      const own = subject.fields.find(isNamed);
      if (own !== undefined) return named.includes(own);
      const used = new Set<unknown>(usedTypes(subject));
      return named.some(({ parent }) => used.has(parent));
    });
  }
}

function wordsIn(value: unknown): string[] {
  if (typeof value === "string") return value.match(/\w+/g) ?? [];
  if (!(value instanceof Object) || value instanceof Uint8Array) return [];
  return Object.entries(value).flatMap(([key, part]) => (key.startsWith("$") || key === "case" ? [] : wordsIn(part)));
}
