import type { Registry } from "@bufbuild/protobuf";
import { type FieldTable, Form, type MessageTable, Shape, Tables } from "../json/tables.ts";

/** What is kept from callers. It is plain data, so that it can go to the thread for large messages. */
export interface HiddenSet {
  /** Equal for two sets of one schema only if they hide the same. */
  readonly key: string;
  /** The full names of fields and extensions. */
  readonly fields: ReadonlySet<string>;
  /**
   * The hidden numbers of each enum that has a hidden name, by its full name. A number that also has a visible name is
   * not among them, and nor is zero, which is what an absent value reads as.
   */
  readonly enumValues: ReadonlyMap<string, ReadonlySet<number>>;
}

const rulesByRegistry: WeakMap<Registry, Map<string, HidingRules>> = new WeakMap();

/** Says where in the types of one schema something hidden can be, so that a filter passes over all the rest. */
export class HidingRules {
  readonly tables: Tables;
  private readonly hidden: HiddenSet;
  private readonly holders: Map<MessageTable, boolean> = new Map();
  private readonly watched: Map<MessageTable, ReadonlyMap<number, WatchedField>> = new Map();

  static of(registry: Registry, hidden: HiddenSet): HidingRules {
    const known = rulesByRegistry.get(registry) ?? new Map<string, HidingRules>();
    const rules = known.get(hidden.key) ?? new HidingRules(Tables.of(registry), hidden);
    rulesByRegistry.set(registry, known.set(hidden.key, rules));
    return rules;
  }

  private constructor(tables: Tables, hidden: HiddenSet) {
    this.tables = tables;
    this.hidden = hidden;
  }

  hides(field: FieldTable): boolean {
    return this.hidden.fields.has(field.fullName);
  }

  hiddenValuesOf({ value }: FieldTable): ReadonlySet<number> | undefined {
    return value.enum && this.hidden.enumValues.get(value.enum.name);
  }

  /** Whether a message of this type can hold anything hidden, at any depth. An `Any` always can. */
  canHold(root: MessageTable): boolean {
    const holds =
      this.holders.get(root) ??
      reaches(
        root,
        ({ form, fields }) => form === Form.Any || fields.some((each) => this.hides(each) || this.hiddenValuesOf(each)),
      );
    this.holders.set(root, holds);
    return holds;
  }

  /** Whether a message can hold what a schema without the hidden fields would still read: an enum's number or a path. */
  canHoldValues(root: MessageTable): boolean {
    return reaches(
      root,
      ({ form, fields }) =>
        form === Form.Any || form === Form.FieldMask || fields.some((each) => this.hiddenValuesOf(each)),
    );
  }

  /** The fields whose records a filter has to look at, by number. */
  watchedIn(table: MessageTable): ReadonlyMap<number, WatchedField> {
    let watched = this.watched.get(table);
    if (watched === undefined) {
      const all = table.fields.map((field) => ({
        field,
        isHidden: this.hides(field),
        hiddenValues: this.hiddenValuesOf(field),
      }));
      const needsLook = ({ field: { value }, isHidden, hiddenValues }: WatchedField): boolean =>
        isHidden ||
        hiddenValues !== undefined ||
        (value.message !== undefined && (value.message.form === Form.FieldMask || this.canHold(value.message)));
      watched = new Map(all.filter(needsLook).map((each) => [each.field.number, each]));
      this.watched.set(table, watched);
    }
    return watched;
  }

  /**
   * A FieldMask does not say which type its paths start from. That is taken to be the message that has the mask, or
   * one of that message's fields; and if none of these knows the path, `fallback` or one of its fields.
   */
  hidesPath(path: string, holder: MessageTable, fallback: MessageTable | undefined): boolean {
    const steps = path.split(".");
    const rootsIn = (table: MessageTable | undefined): MessageTable[] =>
      table === undefined
        ? []
        : [table, ...table.fields.flatMap(({ value }) => value.message ?? [])].filter(
            ({ form, byName }) => form === Form.Object && byName.has(steps[0] ?? ""),
          );
    const own = rootsIn(holder);
    return (own.length > 0 ? own : rootsIn(fallback)).some((root) => this.leadsToHidden(steps, root));
  }

  private leadsToHidden(steps: readonly string[], root: MessageTable): boolean {
    let table: MessageTable | undefined = root;
    for (let index = 0; table !== undefined && index < steps.length; index++) {
      const field: FieldTable | undefined = table.byName.get(steps[index] ?? "");
      if (field === undefined) return false;
      if (this.hides(field)) return true;
      table = field.value.message;
      // After a map comes its key, and after a list there may be `*` or an index.
      if (field.shape === Shape.Map || (field.shape === Shape.List && /^(\*|\d+)$/.test(steps[index + 1] ?? "")))
        index++;
    }
    return false;
  }
}

export interface WatchedField {
  readonly field: FieldTable;
  readonly isHidden: boolean;
  readonly hiddenValues: ReadonlySet<number> | undefined;
}

function reaches(root: MessageTable, isWanted: (table: MessageTable) => boolean): boolean {
  const tables = new Set([root]);
  for (const table of tables) {
    if (isWanted(table)) return true;
    for (const { value } of table.fields) if (value.message !== undefined) tables.add(value.message);
  }
  return false;
}
