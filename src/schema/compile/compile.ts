import { create } from "@bufbuild/protobuf";
import {
  type SourceCodeInfo_Location,
  SourceCodeInfo_LocationSchema,
  SourceCodeInfoSchema,
} from "@bufbuild/protobuf/wkt";
import { forEachPausing, type Pausable } from "../../files/pace.ts";
import type { Problems } from "../../files/problems.ts";
import { checkElement } from "./checks.ts";
import { type Element, elementsOf } from "./elements.ts";
import { linkTypes } from "./link.ts";
import { interpretOptions } from "./options.ts";
import { Symbols } from "./symbols.ts";
import type { Unit } from "./unit.ts";

/** Completes the descriptors of parsed files, in place. Each unit must come after those that it imports. */
export function* compile(units: readonly Unit[], problems: Problems): Pausable<void> {
  const symbols = new Symbols();
  const written: Element[] = [];
  for (const unit of units) {
    const location: SourceCodeInfo_Location[] = [];
    yield* forEachPausing(elementsOf(unit), (element) => {
      symbols.add(element, problems);
      if (unit.source === undefined) return;
      written.push(element);
      location.push(...locationOf(element));
    });
    if (unit.source !== undefined) unit.proto.sourceCodeInfo = create(SourceCodeInfoSchema, { location });
    yield;
  }
  yield* forEachPausing(written, (element) => problems.attempt(() => linkTypes(element, symbols)));
  // Options are values of the types above, so errors there would only repeat themselves here.
  problems.throwIfAny();
  yield* forEachPausing(written, (element) => problems.attempt(() => interpretOptions(element, symbols)));
  yield* forEachPausing(written, (element) => checkElement(element, problems));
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
