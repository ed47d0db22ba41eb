import type { DescExtension, DescField, FileRegistry } from "@bufbuild/protobuf";
import type { MessageType } from "../../../codecs/core/index.ts";
import type { HiddenSet } from "../../../codecs/formats/index.ts";
import { lazy } from "../../../codecs/util/index.ts";
import type { Method } from "../methods.ts";
import { type RestRule, restRule } from "../rest-rules.ts";
import type { Schema } from "../schema.ts";
import { type Restrictions, restrictionsIn, withoutInternalNotes } from "../visibility.ts";
import { fullNameOf, registryWithoutRulesOn, visibleRegistry } from "./prune.ts";

const NO_RESTRICTIONS: Restrictions = { fields: [], values: [] };
/** Reloads that change `hidden_fields` and keep the schema must not pile up views of it. */
const MOST_VIEWS_OF_A_SCHEMA = 64;

const viewsByRegistry: WeakMap<FileRegistry, Map<string, VisibilityView>> = new WeakMap();

/** One schema as some callers may see it. Both their calls and all that describes the API to them go by this. */
export class VisibilityView {
  readonly hidden: HiddenSet;
  readonly hiddenFields: Restrictions["fields"];
  /** Whether any field or enum value is hidden. If none is, calls have no use for the view. */
  readonly hidesData: boolean;
  /** The names under which a request may still give a hidden field, as `JsonOptions.droppedFields` has them. */
  readonly droppedNames: ReadonlySet<string>;
  private readonly registry: FileRegistry;
  private readonly dropsNotes: boolean;
  private readonly visible: () => FileRegistry;
  private readonly validating: () => FileRegistry;
  private readonly methods: WeakMap<Method, Method> = new WeakMap();
  private readonly validated: WeakMap<MessageType, MessageType> = new WeakMap();

  /** Of `names`, those that the schema lacks are passed over. `hidesRestricted` is the listener's. */
  static of({ registry }: Schema, names: readonly string[] | undefined, hidesRestricted: boolean): VisibilityView {
    const distinct = [...new Set(names)].sort();
    const key = JSON.stringify([hidesRestricted, distinct]);
    const views = viewsByRegistry.get(registry) ?? new Map<string, VisibilityView>();
    const view = views.get(key) ?? new VisibilityView(registry, distinct, hidesRestricted, key);
    if (!views.has(key) && views.size >= MOST_VIEWS_OF_A_SCHEMA) views.clear();
    viewsByRegistry.set(registry, views.set(key, view));
    return view;
  }

  private constructor(registry: FileRegistry, names: readonly string[], hidesRestricted: boolean, key: string) {
    const { fields: restricted, values } = hidesRestricted ? restrictionsIn(registry) : NO_RESTRICTIONS;
    const fields = [...new Set([...names.flatMap((name) => hideableField(name, registry) ?? []), ...restricted])];
    const enumValues = new Map<string, Set<number>>();
    for (const { parent, number } of values) {
      const hasVisibleName = parent.values.some((each) => each.number === number && !values.includes(each));
      const numbers = enumValues.get(parent.typeName) ?? new Set<number>();
      enumValues.set(parent.typeName, number === 0 || hasVisibleName ? numbers : numbers.add(number));
    }
    this.hidden = { key, fields: new Set(fields.map(fullNameOf)), enumValues };
    this.hiddenFields = fields;
    this.hidesData = fields.length + values.length > 0;
    this.droppedNames = new Set(fields.flatMap(spellingsOf));
    this.registry = registry;
    this.dropsNotes = hidesRestricted;
    this.visible = lazy(() => visibleRegistry(registry, { fields, values }, hidesRestricted));
    this.validating = lazy(() => registryWithoutRulesOn(registry, fields));
  }

  /** The method with the types, the comment and the REST rules that callers may see. */
  method(method: Method): Method {
    const registry = this.visible();
    if (registry === this.registry) return method;
    const known = this.methods.get(method);
    if (known !== undefined) return known;
    const { name, parent } = method.descriptor;
    const descriptor = registry
      .getFile(parent.file.proto.name)
      ?.services.find(({ typeName }) => typeName === parent.typeName)
      ?.methods.find((each) => each.name === name);
    if (descriptor === undefined) throw new Error(`${method.path} is not of this schema`);
    const visible: Method = {
      ...method,
      descriptor,
      input: { descriptor: descriptor.input, registry },
      output: { descriptor: descriptor.output, registry },
      comment: this.dropsNotes ? withoutInternalNotes(method.comment).trim() : method.comment,
      rest: method.rest.filter((rule) => !this.hidesAnswer(rule)).map((rule) => this.ruleFor(rule, descriptor)),
    };
    this.methods.set(method, visible);
    return visible;
  }

  /** A rule of the method, which binds nothing to a hidden field: such a path variable is a plain wildcard. */
  rule(rule: RestRule, method: Method): RestRule {
    const visible = this.method(method);
    return visible === method ? rule : this.ruleFor(rule, visible.descriptor);
  }

  /** Whether all that a rule answers with is hidden. */
  hidesAnswer({ responseFields }: RestRule): boolean {
    return this.hidesAny(responseFields);
  }

  /** The type by which a request is validated, once its hidden fields have been cleared. */
  validatedType(type: MessageType): MessageType {
    const registry = this.validating();
    const descriptor = registry.getMessage(type.descriptor.typeName) ?? type.descriptor;
    const validated = this.validated.get(type) ?? { descriptor, registry };
    this.validated.set(type, validated);
    return validated;
  }

  /** Undefined if the schema has no such message. */
  visibleType(name: string): MessageType | undefined {
    const registry = this.visible();
    const descriptor = registry.getMessage(name);
    return descriptor && { descriptor, registry };
  }

  private ruleFor(rule: RestRule, method: Method["descriptor"]): RestRule {
    const hidden = rule.variables.filter(({ fields }) => this.hidesAny(fields)).map(({ name }) => name);
    const path = rule.path.replace(/\{([\w.]+)(?:=([^{}]+))?\}/g, (whole, name: string, pattern: string = "*") =>
      hidden.includes(name) ? pattern : whole,
    );
    const body = this.hidesAny(rule.bodyFields) ? "" : rule.body;
    const responseBody = this.hidesAnswer(rule) ? "" : rule.responseBody;
    return restRule({ verb: rule.verb, path, body, responseBody }, method, rule.place);
  }

  private hidesAny(fields: readonly DescField[]): boolean {
    return fields.some((field) => this.hidden.fields.has(fullNameOf(field)));
  }
}

/** The field or extension of this full name. Those of the well-known types have no member of their own in JSON. */
export function hideableField(name: string, registry: FileRegistry): DescField | DescExtension | undefined {
  if (name.startsWith("google.protobuf.")) return undefined;
  const message = registry.getMessage(name.slice(0, Math.max(0, name.lastIndexOf("."))));
  return message?.fields.find((field) => fullNameOf(field) === name) ?? registry.getExtension(name);
}

function spellingsOf(field: DescField | DescExtension): string[] {
  const [holder, names] =
    field.kind === "extension"
      ? [field.extendee, [`[${field.typeName}]`]]
      : [field.parent, [field.name, field.jsonName]];
  return names.map((name) => `${holder.typeName}/${name}`);
}
