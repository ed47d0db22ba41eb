import {
  Char,
  deeper,
  type FieldTable,
  Form,
  fieldNumbersIn,
  JsonScanner,
  type MessageTable,
  messageAt,
  Shape,
} from "../../../codecs/formats/index.ts";

/** The paths that the body of a PATCH names. Lists, maps and well-known types are replaced whole. */

/** Read from the text, since a field that is set to zero or null, to clear it, leaves no trace in protobuf. */
export function pathsInJson(bytes: Buffer, table: MessageTable): string[] {
  const json = new JsonScanner(bytes);
  const pathsIn = (message: MessageTable | undefined): string[] => {
    const paths: string[] = [];
    if (message === undefined || json.peek() !== Char.OpenBrace) json.skipValue(0);
    else {
      for (let more = json.openObject(); more; more = json.more(Char.CloseBrace)) {
        const field = message.byName.get(json.key());
        if (field === undefined || isExtension(field)) json.skipValue(0);
        else paths.push(...below(field, pathsIn(innerOf(field))));
      }
    }
    return paths;
  };
  return pathsIn(table);
}

export function pathsInProtobuf(bytes: Buffer, { fields }: MessageTable, depth: number = 0): string[] {
  const numbers = fieldNumbersIn(bytes);
  return fields
    .filter((field) => numbers.has(field.number) && !isExtension(field))
    .flatMap((field) => {
      const inner = innerOf(field);
      return below(field, inner ? pathsInProtobuf(messageAt(bytes, field.value.tag), inner, deeper(depth)) : []);
    });
}

function innerOf({ shape, value }: FieldTable): MessageTable | undefined {
  return shape === Shape.Single && value.message?.form === Form.Object ? value.message : undefined;
}

function below({ name }: FieldTable, paths: readonly string[]): string[] {
  return paths.length === 0 ? [name] : paths.map((path) => `${name}.${path}`);
}

/** A FieldMask has no way to name one. */
function isExtension({ name }: FieldTable): boolean {
  return name.startsWith("[");
}
