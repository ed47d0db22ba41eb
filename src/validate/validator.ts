import { type MessageType, messageOf } from "../../codecs/core/index.ts";
import { type Eventually, isDescriptorShortage, lazyImport } from "../../codecs/util/index.ts";
import type { Pace } from "../files/pace.ts";
import { hasRules } from "./options.ts";

/** Fails with a `BridgeError` if the protobuf of a request breaks its rules. */
export type Validator = (bytes: Buffer) => Eventually<void>;

const engine: () => Promise<typeof import("./engine.ts")> = lazyImport(() => import("./engine.ts"));
const rewrite: () => Promise<typeof import("./rewrite.ts")> = lazyImport(() => import("./rewrite.ts"));
const validators: WeakMap<MessageType, Promise<Validator> | undefined> = new WeakMap();

/**
 * The validator of a type. Undefined for a type with no rules, for which the engine is never loaded. Rejects if a rule
 * does not compile.
 */
export function validatorOf(type: MessageType): Promise<Validator> | undefined {
  if (!validators.has(type)) {
    const validator = hasRules(type.descriptor, type.registry)
      ? engine().then(({ compileValidator }) => compileValidator(type))
      : undefined;
    // Whoever awaits the validator hears of its failure; until then it must not count as unhandled.
    validator?.catch((thrown: unknown) => isDescriptorShortage(messageOf(thrown)) && validators.delete(type));
    validators.set(type, validator);
  }
  return validators.get(type);
}

/** As `validatorOf`, with the work that the schema's first validator takes done at this pace. */
export async function loadValidator(type: MessageType, pace: Pace): Promise<Validator | undefined> {
  if (!validators.has(type) && hasRules(type.descriptor, type.registry))
    await pace.run((await rewrite()).withBufRules(type.registry));
  return validatorOf(type);
}
