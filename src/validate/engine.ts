import { create, type DescMessage, fromBinary, type Registry } from "@bufbuild/protobuf";
import { pathToString } from "@bufbuild/protobuf/reflect";
import {
  CompilationError,
  createValidator,
  type Validator as Engine,
  type Violation as Found,
} from "@bufbuild/protovalidate";
import { RE2JS } from "re2js";
import { type MessageType, messageOf, requestTooLarge } from "../../codecs/core/index.ts";
import { Tables } from "../../codecs/formats/index.ts";
import { andThen, type Eventually, type OffloadJob, offload } from "../../codecs/util/index.ts";
import { withoutPauses } from "../files/pace.ts";
import { fieldConstraints } from "./constraints.ts";
import { countValues } from "./count.ts";
import { ValidationError, type Violation } from "./error.ts";
import { messagesIn, wrongRule } from "./options.ts";
import { withBufRules } from "./rewrite.ts";
import type { Validator } from "./validator.ts";

/** Each value becomes an object, and each violation several, so their number is what bounds the work. */
const MAX_VALUES = 250_000;
const MAX_VALUES_TO_LIST_ALL = 20_000;
/** The engine can spend ten microseconds on a value of two bytes. */
const LARGE_BYTES = 8 * 1024;
const LONGEST_TEXT = 500;

interface Engines {
  readonly registry: Registry;
  readonly thorough: Engine;
  readonly failFast: Engine;
}

const enginesByRegistry: WeakMap<Registry, Engines> = new WeakMap();

const findViolations: OffloadJob<undefined, Eventually<Violation[] | "too many values">> = offload(
  import.meta.url,
  violationsIn,
  LARGE_BYTES,
);

export function compileValidator(type: MessageType): Validator {
  const { registry, thorough } = enginesOf(type.registry);
  for (const each of messagesIn(registry.getMessage(type.descriptor.typeName) ?? type.descriptor))
    checkRules(each, thorough);
  for (const each of messagesIn(type.descriptor)) checkPatterns(each, type.registry);
  return (bytes) =>
    andThen(findViolations(bytes, type, undefined), (violations) => {
      if (violations === "too many values")
        throw requestTooLarge(`the request holds more than ${MAX_VALUES} values, too many to validate`);
      if (violations.length > 0) throw new ValidationError(violations);
    });
}

function violationsIn(bytes: Buffer, type: MessageType): Violation[] | "too many values" {
  const { registry, thorough, failFast } = enginesOf(type.registry);
  const descriptor = registry.getMessage(type.descriptor.typeName) ?? type.descriptor;
  // No value is shorter than a byte.
  const count =
    bytes.length > MAX_VALUES_TO_LIST_ALL ? countValues(bytes, Tables.of(type.registry).message(type.descriptor)) : 0;
  if (count > MAX_VALUES) return "too many values";
  const engine = count > MAX_VALUES_TO_LIST_ALL ? failFast : thorough;
  const result = engine.validate(descriptor, fromBinary(descriptor, bytes));
  // A rule that fails on these values, as by dividing by zero, has not been met.
  if (result.kind === "error")
    return [{ field: "", description: `a rule cannot be applied: ${cut(result.error.message)}`, reason: "" }];
  return result.violations?.map(describe) ?? [];
}

function enginesOf(original: Registry): Engines {
  const known = enginesByRegistry.get(original);
  if (known !== undefined) return known;
  const registry = withoutPauses(withBufRules(original));
  const engines = {
    registry,
    thorough: createValidator({ registry }),
    failFast: createValidator({ registry, failFast: true }),
  };
  enginesByRegistry.set(original, engines);
  return engines;
}

/** The engine compiles a type's rules when it first meets one of its messages. */
function checkRules(descriptor: DescMessage, engine: Engine): void {
  const { error } = engine.validate(descriptor, create(descriptor));
  if (error instanceof CompilationError) throw wrongRule(descriptor, error.message);
}

/** The engine compiles a pattern only when it has a value for it, and would then blame the caller. */
function checkPatterns(message: DescMessage, registry: Registry): void {
  for (const field of message.fields) {
    const rules = fieldConstraints(field, registry);
    for (const pattern of [rules, rules?.keys, rules?.items].flatMap((each) => each?.pattern ?? [])) {
      try {
        RE2JS.compile(pattern);
      } catch (thrown) {
        throw wrongRule(message, `${field.name}: ${messageOf(thrown)}`);
      }
    }
  }
}

function describe({ field, message, ruleId, forKey }: Found): Violation {
  return { field: cut(pathToString(field)), description: cut(forKey ? `the key ${message}` : message), reason: ruleId };
}

/** A path holds the caller's map keys, and a rule's own message may quote a value. */
function cut(text: string): string {
  return text.length > LONGEST_TEXT ? `${text.slice(0, LONGEST_TEXT).toWellFormed()}…` : text;
}
