/** The words of a name in any style: `GetHTTPStatus`, `get_http_status` or `get.http/status`. */
function wordsOf(name: string): string[] {
  return name.match(/\p{Lu}+\d*(?!\p{Ll})|\p{Lu}?[\p{Ll}\p{Lo}\d]+/gu)?.map((word) => word.toLowerCase()) ?? [];
}

export function pascalCase(name: string): string {
  return wordsOf(name)
    .map((word) => word.replace(/^./u, (first) => first.toUpperCase()))
    .join("");
}

export function camelCase(name: string): string {
  return pascalCase(name).replace(/^./u, (first) => first.toLowerCase());
}

export function snakeCase(name: string): string {
  return wordsOf(name).join("_");
}

export function kebabCase(name: string): string {
  return wordsOf(name).join("-");
}

/** Gives out each name once. */
export class Namer {
  private readonly taken: Set<string>;
  private readonly separator: string;

  /** The separator is one that no name in a .proto file can hold. */
  constructor(separator: string, reserved: Iterable<string> = []) {
    this.separator = separator;
    this.taken = new Set(reserved);
  }

  /** The name itself if it is free, and else with the separator and the first free number. */
  take(wanted: string): string {
    let name = wanted;
    for (let count = 2; this.taken.has(name); count++) name = `${wanted}${this.separator}${count}`;
    this.taken.add(name);
    return name;
  }
}

/** Gives each item its short name. Two that share one both get their long names, whatever their order. */
export function shortOrLong<Item>(
  items: Iterable<Item>,
  namesOf: (item: Item) => readonly [short: string, long: string],
): Map<Item, string> {
  const named = [...items].map((item) => [item, ...namesOf(item)] as const);
  const longByShort = new Map<string, Set<string>>();
  for (const [, short, long] of named) longByShort.set(short, (longByShort.get(short) ?? new Set<string>()).add(long));
  return new Map(named.map(([item, short, long]) => [item, longByShort.get(short)?.size === 1 ? short : long]));
}
