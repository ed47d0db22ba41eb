import type { Problems } from "../../files/problems.ts";
import type { Element } from "./elements.ts";
import { placeOf } from "./unit.ts";

const IMPLEMENTATION_RANGE = { start: 19_000, end: 20_000 } as const;

type Reporter = Pick<Problems, "error" | "warn">;

/** Reports the mistakes that would make a message ambiguous, on the wire or in JSON. */
export function checkElement(element: Element, problems: Reporter): void {
  if (element.kind === "message") checkMessage(element, problems);
  else if (element.kind === "enum") checkEnum(element, problems);
}

function checkMessage({ proto, unit }: Element<"message">, problems: Reporter): void {
  const byNumber = new Map<number, string>();
  const byJsonName = new Map<string, string>();
  const jsonMustDiffer = unit.proto.syntax !== "" && !proto.options?.deprecatedLegacyJsonFieldConflicts;
  for (const field of proto.field) {
    const { name, number, jsonName } = field;
    const at = placeOf(unit, field, proto);
    const covers = ({ start, end }: { start: number; end: number }): boolean => number >= start && number < end;
    if (byNumber.has(number))
      problems.error(at, `${name} and ${byNumber.get(number)} both have the number ${number}; change one`);
    if (proto.reservedRange.some(covers)) problems.error(at, `the number ${number} is reserved; choose another`);
    if (proto.extensionRange.some(covers))
      problems.error(at, `the number ${number} is kept for extensions; choose another`);
    if (covers(IMPLEMENTATION_RANGE))
      problems.error(at, "the numbers 19000 to 19999 belong to protobuf; choose another");
    if (proto.reservedName.includes(name)) problems.error(at, `the name ${name} is reserved; choose another`);
    const rival = byJsonName.get(jsonName);
    if (rival !== undefined && rival !== name) {
      problems[jsonMustDiffer ? "error" : "warn"](
        at,
        `${name} and ${rival} are both "${jsonName}" in JSON; rename one, or set json_name`,
      );
    }
    byNumber.set(number, name);
    byJsonName.set(jsonName, name);
  }
}

function checkEnum({ proto, unit }: Element<"enum">, problems: Reporter): void {
  const [first] = proto.value;
  if (first === undefined) problems.error(placeOf(unit, proto), `the enum ${proto.name} needs at least one value`);
  else if (unit.proto.syntax === "proto3" && first.number !== 0) {
    problems.error(placeOf(unit, first), "the first value of a proto3 enum must be 0");
  }
  const byNumber = new Map<number, string>();
  for (const value of proto.value) {
    const { name, number } = value;
    const at = placeOf(unit, value);
    if (byNumber.has(number) && !proto.options?.allowAlias) {
      problems.error(
        at,
        `${name} and ${byNumber.get(number)} are both ${number}; change one, or set option allow_alias = true;`,
      );
    }
    if (
      proto.reservedName.includes(name) ||
      proto.reservedRange.some(({ start, end }) => number >= start && number <= end)
    ) {
      problems.error(at, `the name or number of ${name} is reserved; choose another`);
    }
    byNumber.set(number, name);
  }
}
