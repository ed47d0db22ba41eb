import type { FileDescriptorProto } from "@bufbuild/protobuf/wkt";
import { forEachPausing, type Pausable } from "../files/pace.ts";
import { type Element, elementsOf, qualify } from "./compile/elements.ts";
import { loneUnit } from "./compile/unit.ts";

/**
 * Servers built on protobufjs reflect descriptors whose type names are still relative, and whose
 * files declare no imports. This resolves the names and adds the imports; sound files stay as they are.
 */
export function* repairReflected(files: readonly FileDescriptorProto[]): Pausable<void> {
  const elements: Element[] = [];
  for (const proto of files) {
    for (const element of elementsOf(loneUnit(proto))) elements.push(element);
    yield;
  }
  const types = new Map(
    elements.filter(({ kind }) => kind === "message" || kind === "enum").map((type) => [type.fullName, type]),
  );

  function resolve(name: string, user: Element): string {
    const scopes = name.startsWith(".") ? [] : user.scope.split(".");
    for (let depth = scopes.length; depth >= 0 && name !== ""; depth--) {
      const type = types.get(qualify(scopes.slice(0, depth).join("."), name.replace(/^\./, "")));
      if (type === undefined) continue;
      const { dependency } = user.unit.proto;
      if (type.unit !== user.unit && !dependency.includes(type.unit.path)) dependency.push(type.unit.path);
      return `.${type.fullName}`;
    }
    return name;
  }

  yield* forEachPausing(elements, (element) => {
    if (element.kind === "method") {
      element.proto.inputType = resolve(element.proto.inputType, element);
      element.proto.outputType = resolve(element.proto.outputType, element);
    } else if (element.kind === "field" || element.kind === "extension") {
      if (element.proto.typeName !== "") element.proto.typeName = resolve(element.proto.typeName, element);
      if (element.proto.extendee !== "") element.proto.extendee = resolve(element.proto.extendee, element);
    }
  });
}
