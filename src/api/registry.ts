import { type Back, Formats, type Front } from "../../codecs/core/index.ts";
import type { Extension } from "./extension.ts";
import type { Selector } from "./selector.ts";

/** Everything that can be plugged in. The built-in codecs get here the same way as any other. */
export class Registry extends Formats {
  readonly fronts: Map<string, Front> = new Map();
  readonly backs: Map<string, Back> = new Map();
  readonly selectors: Map<string, Selector> = new Map();
  /** The extensions that apply to every configuration, unlike the modules that one names. */
  readonly extensions: Extension[] = [];
  /** Which version of which module brought a back or a selector, under `back NAME` or `selector NAME`. */
  readonly moduleVersions: Map<string, string> = new Map();

  copy(): Registry {
    const copy = new Registry();
    copy.mirror(this);
    return copy;
  }

  /**
   * Replaces this registry's contents by those of `other`. Its tables stay the same objects, since a front may have
   * kept one.
   */
  mirror(other: Registry): void {
    for (const [field, own] of Object.entries(this)) {
      const theirs = Reflect.get(other, field);
      if (Array.isArray(own)) own.splice(0, own.length, ...theirs);
      else if (own instanceof Map) {
        own.clear();
        for (const [key, value] of theirs) own.set(key, value);
      } else Reflect.set(this, field, theirs);
    }
  }

  /** Adds the codecs and selectors of a module that one configuration names, and records its version. */
  addModule(extension: Extension, version: string): void {
    this.addCodecs(extension);
    for (const { name } of extension.backs ?? []) this.moduleVersions.set(`back ${name}`, version);
    for (const { name } of extension.selectors ?? []) this.moduleVersions.set(`selector ${name}`, version);
  }

  add(extension: Extension): void {
    this.extensions.push(extension);
    this.addCodecs(extension);
  }

  addCodecs({
    fronts = [],
    backs = [],
    serializers = [],
    compressors = [],
    selectors = [],
    dialects = [],
  }: Extension): void {
    for (const front of fronts) this.addFront(front);
    for (const back of backs) this.addBack(back);
    for (const serializer of serializers) this.addSerializer(serializer);
    for (const compressor of compressors) this.addCompressor(compressor);
    for (const selector of selectors) this.addSelector(selector);
    this.addDialects(dialects);
  }

  /** Finds a front by its name, or by one of its aliases. */
  frontNamed(name: string): Front | undefined {
    return [...this.fronts.values()].find(({ aliases }) => aliases?.includes(name)) ?? this.fronts.get(name);
  }

  addFront(front: Front): void {
    this.fronts.set(front.name, replacingFront(this.fronts.get(front.name), front));
  }

  addSelector(selector: Selector): void {
    this.selectors.set(selector.name, selector);
  }

  addBack(back: Back): void {
    this.backs.set(back.name, replacingBack(this.backs.get(back.name), back));
  }
}

/** A front keeps what the one that it replaces has declared, unless it declares otherwise. */
function replacingFront(replaced: Front | undefined, front: Front): Front {
  if (replaced === undefined) return front;
  const { name, networks, raw } = front;
  return { ...replaced, ...front, name, networks, raw, listen: front.listen.bind(front) };
}

/** A back keeps what the one that it replaces has declared, unless it declares otherwise. */
function replacingBack(replaced: Back | undefined, back: Back): Back {
  if (replaced === undefined) return back;
  const { name, networks, raw, serialization } = back;
  const methods = { carries: back.carries?.bind(back), connect: back.connect.bind(back) };
  return { ...replaced, ...back, name, networks, raw, serialization, ...methods };
}
