import type { Template } from "../schema/path-template.ts";
import { keyOf } from "./path-key.ts";

interface Node<Value> {
  readonly literals: Map<string, Node<Value>>;
  /** What follows `*`. */
  one: Node<Value> | undefined;
  /** What follows `**`, from the last segment backwards, since only the end of a path says where that starts. */
  rest: Node<Value> | undefined;
  readonly byVerb: Map<string, Value>;
}

/** One lookup of a path's key, without its verb. */
interface Search<Value, Result> {
  readonly key: string;
  readonly verb: string;
  readonly take: (value: Value) => Result | undefined;
}

const newNode = <Value>(): Node<Value> => ({ literals: new Map(), one: undefined, rest: undefined, byVerb: new Map() });

/** Templates by segment, so that a lookup costs by the length of the path and not by their number. */
export class TemplateTree<Value> {
  private isEmpty: boolean = true;
  /** The most colons in a verb, with the one before it. */
  private verbColons: number = 0;
  private readonly root: Node<Value> = newNode();

  /** The value for all templates of this shape, made on first use. */
  at({ segments, verb }: Template, make: () => Value): Value {
    const tail = segments.indexOf("**") + 1 || segments.length;
    const node = [...segments.slice(0, tail), ...segments.slice(tail).reverse()].reduce(childOf, this.root);
    const value = node.byVerb.get(verb) ?? make();
    node.byVerb.set(verb, value);
    this.isEmpty = false;
    if (verb !== "") this.verbColons = Math.max(this.verbColons, verb.split(":").length);
    return value;
  }

  /**
   * Offers the values that match, best first, until `take` gives a result. A template with the path's
   * verb is best; then, segment by segment, a literal, then `*`, then `**`.
   */
  find<Result>(path: string, key: string, take: (value: Value) => Result | undefined): Result | undefined {
    if (this.isEmpty || !key.startsWith("/")) return undefined;
    if (this.verbColons > 0 && path.includes(":")) {
      for (const offset of verbOffsetsIn(path, this.verbColons)) {
        const colon = key.lastIndexOf("/") + 1 + offset;
        const found = search(this.root, 0, { key: key.slice(0, colon), verb: key.slice(colon + 1), take });
        if (found !== undefined) return found;
      }
    }
    return search(this.root, 0, { key, verb: "", take });
  }
}

/** Where a verb may start in the last segment of the path's key, longest first. An escaped colon is part of a value. */
function verbOffsetsIn(path: string, most: number): number[] {
  const start = path.lastIndexOf("/") + 1;
  const offsets: number[] = [];
  if (path.endsWith(":")) return offsets;
  for (let colon = path.lastIndexOf(":"); colon >= start && offsets.length < most; ) {
    offsets.unshift(keyOf(path.slice(start, colon)).length);
    colon = path.lastIndexOf(":", colon - 1);
  }
  return offsets;
}

/** `slash` is where the next segment's is, or the key's length if none is left. */
function search<Value, Result>(
  node: Node<Value> | undefined,
  slash: number,
  query: Search<Value, Result>,
): Result | undefined {
  if (node === undefined) return undefined;
  const { key } = query;
  if (slash === key.length) return offer(node, query) ?? offer(node.rest, query);
  const next = key.indexOf("/", slash + 1);
  const end = next < 0 ? key.length : next;
  const literal = node.literals.size === 0 ? undefined : node.literals.get(key.slice(slash + 1, end));
  return (
    search(literal, end, query) ??
    (end === slash + 1 ? undefined : search(node.one, end, query)) ??
    (node.rest && searchRest(node.rest, slash, query))
  );
}

/** After `**`, a template that names a literal comes first. Those that have only `*` there come last, shortest first. */
function searchRest<Value, Result>(rest: Node<Value>, start: number, query: Search<Value, Result>): Result | undefined {
  const { key } = query;
  let found = searchTail(rest, start, key.length, false, query) ?? offer(rest, query);
  let end = key.length;
  for (let node = rest.one; found === undefined && node !== undefined && end > start; node = node.one) {
    const slash = key.lastIndexOf("/", end - 1);
    if (slash === end - 1) break;
    found = offer(node, query);
    end = slash;
  }
  return found;
}

/** Matches backwards in the key from `end` to `start`, and offers only templates that have passed a literal. */
function searchTail<Value, Result>(
  node: Node<Value> | undefined,
  start: number,
  end: number,
  hasLiteral: boolean,
  query: Search<Value, Result>,
): Result | undefined {
  if (node === undefined) return undefined;
  let found: Result | undefined;
  if (end > start && (node.literals.size > 0 || node.one !== undefined)) {
    const slash = query.key.lastIndexOf("/", end - 1);
    found =
      searchTail(node.literals.get(query.key.slice(slash + 1, end)), start, slash, true, query) ??
      (slash === end - 1 ? undefined : searchTail(node.one, start, slash, hasLiteral, query));
  }
  return found ?? (hasLiteral ? offer(node, query) : undefined);
}

function offer<Value, Result>(
  node: Node<Value> | undefined,
  { verb, take }: Search<Value, Result>,
): Result | undefined {
  const value = node?.byVerb.get(verb);
  return value === undefined ? undefined : take(value);
}

function childOf<Value>(node: Node<Value>, segment: string): Node<Value> {
  const wildcard = segment === "*" ? "one" : segment === "**" ? "rest" : undefined;
  const child = (wildcard === undefined ? node.literals.get(segment) : node[wildcard]) ?? newNode();
  if (wildcard === undefined) node.literals.set(segment, child);
  else node[wildcard] = child;
  return child;
}
