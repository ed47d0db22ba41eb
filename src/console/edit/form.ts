import { type Document, isMap, isScalar, isSeq, Scalar, YAMLMap, YAMLSeq } from "yaml";
import type { Draft, RouteForm, TargetForm } from "../api.ts";
import { ConsoleError } from "../error.ts";
import { shield, unshield } from "../variables.ts";
import { readSnippet, reprinted } from "./snippet.ts";

/** The keys that the form edits, in the order in which new ones are written. */
const KEYS = ["method", "is_regexp", "http_method", "host", "id", "rewrite", "strip_path", "hash_key"] as const;
const LISTS: readonly string[] = ["http_method", "host"];
const TARGETS = "target_service";

export function draftOf(yaml: string): Draft {
  const { text, route } = readSnippet(yaml);
  const shown: readonly string[] = [...KEYS, TARGETS];
  const read = (key: (typeof KEYS)[number]): string => textAt(route, key);
  const form: RouteForm = {
    method: read("method"),
    is_regexp: read("is_regexp"),
    http_method: read("http_method"),
    host: read("host"),
    id: read("id"),
    rewrite: read("rewrite"),
    strip_path: read("strip_path"),
    hash_key: read("hash_key"),
    targets: targetsIn(route).map((target, index) => ({
      service: textAt(target, "service"),
      weight: textAt(target, "weight"),
      index,
    })),
  };
  const keys = route.items.map(({ key }) => unshield(String(key)));
  return { yaml: text, form, otherKeys: keys.filter((key) => !shown.includes(key)) };
}

/** Writes what the form changes into the route's text. Its comments, other keys and other lines stay. */
export function filledIn(yaml: string, form: RouteForm): string {
  const snippet = readSnippet(yaml);
  const { document, route, text } = snippet;
  const before = document.toString({ verifyAliasOrder: false });
  if (route.items.length === 0) route.flow = false;
  for (const key of KEYS) setText(route, key, form[key].trim());
  setTargets(document, route, form.targets);
  return document.toString({ verifyAliasOrder: false }) === before ? text : reprinted(snippet);
}

function textAt(map: YAMLMap, key: string): string {
  const node: unknown = map.get(key, true) ?? new Scalar("");
  const items = isSeq(node) && LISTS.includes(key) ? node.items : [node];
  return items.map((item) => (isScalar(item) ? scalarText(item) : refuse(key))).join(", ");
}

function scalarText({ value, type }: Scalar): string {
  const text = unshield(String(value ?? ""));
  return type === Scalar.PLAIN && isNull(text) ? "" : text;
}

function targetsIn(route: YAMLMap): YAMLMap[] {
  const list: unknown = route.get(TARGETS, true);
  if (isSeq(list)) return list.items.map(targetOf);
  return isMap(list) || textAt(route, TARGETS) !== "" ? [targetOf(list)] : [];
}

/** A bare name is shown as the map that it stands for. */
function targetOf(item: unknown): YAMLMap {
  if (isMap(item)) return item;
  if (!isScalar(item)) refuse(TARGETS);
  const map = Object.assign(new YAMLMap(), { flow: true, comment: item.comment });
  map.set("service", Object.assign(new Scalar(item.value), { type: item.type }));
  return map;
}

function setText(map: YAMLMap, key: string, text: string): void {
  if (text === textAt(map, key).trim()) return;
  const old: unknown = map.get(key, true);
  if (text === "") map.delete(key);
  else if (LISTS.includes(key)) {
    const list = isSeq(old) ? old : Object.assign(new YAMLSeq(), { flow: true, comment: Object(old).comment });
    const kept = new Map(list.items.filter(isScalar).map((item) => [item.value, item]));
    list.items = shield(text)
      .split(/[\s,]+/)
      .filter(Boolean)
      .map((item) => kept.get(item) ?? scalarOf(item));
    map.set(key, list);
  } else map.set(key, scalarOf(shield(text), isScalar(old) ? old : undefined));
}

/** `old` brings its comment and its quotes. */
function scalarOf(text: string, old?: Scalar): Scalar {
  const scalar = old ?? new Scalar(text);
  scalar.value = text;
  if (isNull(text)) scalar.type = Scalar.QUOTE_DOUBLE;
  return scalar;
}

function setTargets(document: Document, route: YAMLMap, targets: readonly TargetForm[]): void {
  const old = targetsIn(route);
  const isSame = ({ service, weight, index }: TargetForm, place: number): boolean => {
    const was = index === place ? old[place] : undefined;
    return was !== undefined && service.trim() === textAt(was, "service") && weight.trim() === textAt(was, "weight");
  };
  if (old.length === targets.length && targets.every(isSame)) return;
  const written: unknown = route.get(TARGETS, true);
  const [only] = targets;
  if (isScalar(written) && targets.length === 1 && only?.weight.trim() === "") {
    setText(route, TARGETS, only.service.trim());
    return;
  }
  const list = isSeq(written) ? written : new YAMLSeq(document.schema);
  list.items = targets.map(({ service, weight, index = -1 }) => {
    const target = old[index] ?? Object.assign(new YAMLMap(document.schema), { flow: old[0]?.flow });
    setText(target, "service", service.trim());
    setText(target, "weight", weight.trim());
    return target;
  });
  route.set(TARGETS, list);
}

function isNull(text: string): boolean {
  return /^(~|null|Null|NULL)$/.test(text);
}

function refuse(key: string): never {
  throw new ConsoleError(422, `The form cannot show this route's ${key}, which is an alias or has another shape.`);
}
