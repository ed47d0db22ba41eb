import { create, type DescMessage, type MessageShape } from "@bufbuild/protobuf";

/**
 * Makes empty messages of a type of descriptor.proto, but for their lists. `create` serves every type, and so is several
 * times slower, which a schema of 100,000 fields feels.
 */
export function blankMaker<Desc extends DescMessage>(schema: Desc): () => MessageShape<Desc> {
  function Blank(this: { $typeName: string }): void {
    this.$typeName = schema.typeName;
  }
  // The prototype holds the defaults of unset fields.
  Blank.prototype = Object.getPrototypeOf(create(schema));
  return () => Reflect.construct(Blank, []);
}
