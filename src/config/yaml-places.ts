import { EVENT_ID, type Event, getScalarValue, parseEvents } from "js-yaml";
import type { Place } from "../files/problems.ts";
import type { DocumentKey } from "./document.ts";

/**
 * Where each key and item of a YAML text stands. Nodes are numbered so that the children of each are adjacent,
 * which lets the tree cross between threads as a few flat arrays.
 */
export interface PlaceIndex {
  readonly offsets: Int32Array;
  /** The children of node N are those from `firstChildren[N]` to before `firstChildren[N + 1]`. */
  readonly firstChildren: Int32Array;
  /** Each an index into `names`, or `ITEM`. */
  readonly keys: Int32Array;
  readonly names: readonly string[];
  readonly lineStarts: Int32Array;
}

const ITEM = -1;

interface PlaceNode {
  offset: number;
  /** The text of a scalar; empty for other nodes. */
  readonly text: string;
  /** Undefined for an item of a list. */
  key: string | undefined;
  readonly children: readonly PlaceNode[];
}

export function placeIndexOf(text: string): PlaceIndex {
  const root = firstDocumentIn(text);
  const nodes: PlaceNode[] = [root ?? { offset: 0, text: "", key: undefined, children: [] }];
  const firstChildren: number[] = [];
  for (const { children } of nodes) {
    firstChildren.push(nodes.length);
    for (const child of children) nodes.push(child);
  }
  firstChildren.push(nodes.length);
  const names = new Map<string, number>();
  const keyOf = ({ key }: PlaceNode): number =>
    key === undefined ? ITEM : (names.get(key) ?? names.set(key, names.size).size - 1);
  const keys = new Int32Array(nodes.map(keyOf));
  return {
    offsets: new Int32Array(nodes.map(({ offset }) => Math.max(0, offset))),
    firstChildren: new Int32Array(firstChildren),
    keys,
    names: [...names.keys()],
    lineStarts: new Int32Array([0, ...Array.from(text.matchAll(/\n/g), ({ index }) => index + 1)]),
  };
}

/** An empty document, as between a header's `---` and the next, is passed over. */
function firstDocumentIn(text: string): PlaceNode | undefined {
  const events = parseEvents(text, {}).values();
  for (let event = events.next().value; event !== undefined; event = events.next().value) {
    const root = event.type === EVENT_ID.DOCUMENT ? readNode(events, text) : undefined;
    if (root !== undefined && (root.children.length > 0 || root.text !== "")) return root;
  }
  return undefined;
}

/** The place of the key at this path, or of the nearest thing around it that exists. */
export function placeIn(index: PlaceIndex, file: string, path: readonly DocumentKey[]): Place {
  const { offsets, lineStarts } = index;
  let node = 0;
  for (const key of path) {
    const child = childOf(index, node, key);
    if (child === undefined) break;
    node = child;
  }
  const offset = offsets[node] ?? 0;
  let line = 0;
  for (let step = 2 ** 26; step >= 1; step /= 2)
    if (line + step < lineStarts.length && (lineStarts[line + step] ?? 0) <= offset) line += step;
  return { file, line: line + 1, column: offset - (lineStarts[line] ?? 0) + 1 };
}

function childOf({ firstChildren, keys, names }: PlaceIndex, node: number, key: DocumentKey): number | undefined {
  const [first = 0, end = 0] = [firstChildren[node], firstChildren[node + 1]];
  // A map that stands for a list of one is its own first item.
  if (key === 0 && first < end && keys[first] !== ITEM) return node;
  if (typeof key === "number") return first + key < end && keys[first + key] === ITEM ? first + key : undefined;
  for (let child = end - 1; child >= first; child--) if (names[keys[child] ?? ITEM] === key) return child;
  return undefined;
}

/** Reads the next node, or gives undefined at the end of a collection. */
function readNode(events: Iterator<Event>, text: string): PlaceNode | undefined {
  const event: Event | undefined = events.next().value;
  const children: PlaceNode[] = [];
  switch (event?.type) {
    case EVENT_ID.SCALAR:
      return { offset: event.valueStart, text: getScalarValue(text, event), key: undefined, children };
    case EVENT_ID.ALIAS:
      return { offset: event.anchorStart, text: "", key: undefined, children };
    case EVENT_ID.SEQUENCE:
      for (let item = readNode(events, text); item; item = readNode(events, text)) {
        if (item.offset < 0) item.offset = event.start;
        children.push(item);
      }
      return { offset: event.start, text: "", key: undefined, children };
    case EVENT_ID.MAPPING:
      for (let key = readNode(events, text); key; key = readNode(events, text))
        children.push({
          offset: key.offset,
          text: "",
          key: key.text,
          children: readNode(events, text)?.children ?? [],
        });
      return { offset: event.start, text: "", key: undefined, children };
    default:
      return undefined;
  }
}
