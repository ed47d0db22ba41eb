import { isUtf8 } from "node:buffer";
import { type Binder, type FieldTable, type Tables, within } from "../../../codecs/formats/index.ts";
import { percentDecode } from "../../../codecs/util/index.ts";
import type { RestRule } from "../../schema/rest-rules.ts";

interface Variable {
  readonly name: string;
  readonly way: readonly FieldTable[];
  /** Where the variable starts and ends in the path, counted in segments. */
  readonly start: number;
  readonly end: number;
  /** The variable's value can have slashes of its own, from which an escaped one must stay apart. */
  readonly spansSegments: boolean;
}

/** Cuts the variables of one rule out of the paths that match its template. */
export class PathVariables {
  private readonly variables: readonly Variable[];
  private readonly hasVerb: boolean;

  constructor({ template, variables }: RestRule, tables: Tables) {
    this.hasVerb = template.verb !== "";
    this.variables = variables.map(({ name, fields, start, end }) => {
      const takesRest = template.segments[end - 1] === "**";
      const way = fields.map((field) => tables.field(field));
      return {
        name,
        way,
        start,
        end: takesRest ? Number.POSITIVE_INFINITY : end,
        spansSegments: takesRest || end - start > 1,
      };
    });
  }

  bind(path: string, binder: Binder): void {
    const pathEnd = this.hasVerb ? path.lastIndexOf(":") : path.length;
    let [segment, slash] = [0, 0];
    for (const variable of this.variables) {
      for (; segment < variable.start; segment++) slash = nextSlash(path, slash, pathEnd);
      const start = slash + 1;
      for (; segment < variable.end && slash < pathEnd; segment++) slash = nextSlash(path, slash, pathEnd);
      const text = path.slice(start, slash);
      binder.set(variable.way, variable.name, text.includes("%") ? decoded(text, variable) : text);
    }
  }
}

function nextSlash(path: string, slash: number, pathEnd: number): number {
  const next = path.indexOf("/", slash + 1);
  return next < 0 ? pathEnd : next;
}

function decoded(text: string, { name, spansSegments }: Variable): string {
  const bytes = percentDecode(spansSegments ? text.replaceAll("%2F", "%252F") : text);
  if (!isUtf8(bytes)) throw within(name, "expected UTF-8 in the path");
  return bytes.toString();
}
