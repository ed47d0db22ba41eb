import { create } from "@bufbuild/protobuf";
import {
  type SourceCodeInfo_Location,
  SourceCodeInfo_LocationSchema,
  SourceCodeInfoSchema,
} from "@bufbuild/protobuf/wkt";
import type { Problems } from "../../files/problems.ts";
import { checkElement } from "./checks.ts";
import { type Element, elementsOf } from "./elements.ts";
import { linkTypes } from "./link.ts";
import { interpretOptions } from "./options.ts";
import { Symbols } from "./symbols.ts";
import type { Unit } from "./unit.ts";

/** Completes the descriptors of parsed files, in place. Each unit must come after those that it imports. */
export function compile(units: readonly Unit[], problems: Problems): void {
  const symbols = new Symbols();
  const written: Element[] = [];
  for (const unit of units) {
    const elements = elementsOf(unit);
    for (const element of elements) symbols.add(element, problems);
    if (unit.source === undefined) continue;
    for (const element of elements) written.push(element);
    unit.proto.sourceCodeInfo = create(SourceCodeInfoSchema, { location: elements.flatMap(locationOf) });
  }
  for (const element of written) problems.attempt(() => linkTypes(element, symbols));
  // Options are values of the types above, so errors there would only repeat themselves here.
  problems.throwIfAny();
  for (const element of written) problems.attempt(() => interpretOptions(element, symbols));
  for (const element of written) checkElement(element, problems);
  problems.throwIfAny();
}

function locationOf({ kind, unit, proto, path }: Element): SourceCodeInfo_Location[] {
  const declaration = unit.source?.declarations.get(proto);
  if (declaration === undefined || kind === "file") return [];
  const { first, last, commentAnchor } = declaration;
  const endLine = last.line === first.line ? [] : [last.line - 1];
  return [
    create(SourceCodeInfo_LocationSchema, {
      path: [...path],
      span: [first.line - 1, first.column - 1, ...endLine, last.column - 1 + last.text.length],
      leadingComments: first.comments?.leading,
      leadingDetachedComments: first.comments?.detached,
      trailingComments: commentAnchor.comments?.trailing,
    }),
  ];
}
