import type { JsonOptions } from "../../core/format.ts";
import { Literal } from "./characters.ts";
import type { MessageTable } from "./tables.ts";

/** The members of one type that a request may give, and that have no effect. */
interface DroppedMembers {
  readonly lowerCaseNames: Set<string>;
  /** Each as `"name":`, so that the parser finds it without decoding a name. */
  readonly keys: Literal[];
}

export type DroppedByType = ReadonlyMap<string, DroppedMembers>;

const indexes: WeakMap<ReadonlySet<string>, DroppedByType> = new WeakMap();

/** The options' `droppedFields`, by the full names of their types. */
export function droppedIn({ droppedFields }: JsonOptions): DroppedByType | undefined {
  if (droppedFields === undefined) return undefined;
  const known = indexes.get(droppedFields);
  if (known !== undefined) return known;
  const byType = new Map<string, DroppedMembers>();
  for (const each of droppedFields) {
    const slash = each.indexOf("/");
    const [type, name] = [each.slice(0, slash), each.slice(slash + 1)];
    const members = byType.get(type) ?? { lowerCaseNames: new Set<string>(), keys: [] };
    members.lowerCaseNames.add(name.toLowerCase());
    members.keys.push(new Literal(`${JSON.stringify(name)}:`));
    byType.set(type, members);
  }
  indexes.set(droppedFields, byType);
  return byType;
}

/** Whether a member or a parameter that the type lacks is accepted, and has no effect. */
export function passesOver(name: string, table: MessageTable, options: JsonOptions): boolean {
  if (options.unknownFields === "ignore") return true;
  return droppedIn(options)?.get(table.name)?.lowerCaseNames.has(name.toLowerCase()) === true;
}
