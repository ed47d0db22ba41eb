import { isUtf8 } from "node:buffer";
import { ScalarType } from "@bufbuild/protobuf";
import { type Binder, type FieldTable, type Tables, within } from "../../../codecs/formats/index.ts";
import { cleanPath, pathAsSent, withUsualEscapes } from "../../../codecs/protocols/index.ts";
import { percentDecode } from "../../../codecs/util/index.ts";
import type { Template } from "../../schema/path-template.ts";
import type { RestRule } from "../../schema/rest-rules.ts";

interface Variable {
  readonly name: string;
  readonly way: readonly FieldTable[];
  /** Where the variable starts and ends in the template, counted in segments. */
  readonly start: number;
  readonly end: number;
  /** The variable's value can have slashes of its own, from which an escaped one must stay apart. */
  readonly spansSegments: boolean;
  /** Set for a list. A string may hold an escaped comma; in any other kind of item, that too is a separator. */
  readonly separator: RegExp | undefined;
}

/** Within a verb, the router takes an escaped colon for a colon. */
const COLON: RegExp = /:|%3A/i;

/** Cuts the variables of one rule out of the paths that match its template. */
export class PathVariables {
  private readonly variables: readonly Variable[];
  private readonly segmentCount: number;
  /** The index of `**`, or infinity. */
  private readonly rest: number;
  /** With the one before the verb. */
  private readonly verbColons: number;

  constructor({ template: { segments, verb }, variables }: RestRule, tables: Tables) {
    const rest = segments.includes("**") ? segments.indexOf("**") : Number.POSITIVE_INFINITY;
    this.segmentCount = segments.length;
    this.rest = rest;
    this.verbColons = verb === "" ? 0 : verb.split(COLON).length;
    this.variables = variables.map(({ name, fields, start, end }) => {
      const { fieldKind, scalar, message } = fields.at(-1) ?? {};
      const isText = scalar === ScalarType.STRING || message?.typeName === "google.protobuf.StringValue";
      return {
        name,
        way: fields.map((field) => tables.field(field)),
        start,
        end,
        spansSegments: start === rest || end - start > 1,
        separator: fieldKind !== "list" ? undefined : isText ? /,/ : /,|%2C/,
      };
    });
  }

  /** `path` is the cleaned path of `url`. */
  bind(path: string, url: string, binder: Binder): void {
    const { rest } = this;
    let pathEnd = path.length;
    if (this.verbColons > 0) {
      do pathEnd = path.lastIndexOf(":", pathEnd - 1);
      while (this.verbColons > 1 && pathEnd > 0 && path.slice(pathEnd + 1).split(COLON).length < this.verbColons);
    }
    // How many segments more than one `**` has taken.
    const more = Number.isFinite(rest) ? segmentsIn(path) - this.segmentCount : 0;
    let [segment, slash] = [0, 0];
    for (const variable of this.variables) {
      const first = variable.start > rest ? variable.start + more : variable.start;
      const end = variable.end > rest ? variable.end + more : variable.end;
      for (; segment < first; segment++) slash = nextSlash(path, slash, pathEnd);
      const start = slash + 1;
      for (; segment < end; segment++) slash = nextSlash(path, slash, pathEnd);
      let text = path.slice(start, slash);
      if (variable.start <= rest && rest < variable.end && url.includes("//"))
        text = withSlashesAsSent(text, first, rest, rest + more, slashRunsIn(url, path));
      if (variable.separator === undefined) binder.set(variable.way, variable.name, decoded(text, variable));
      else {
        const items = text === "" ? [] : text.split(variable.separator).map((item) => decoded(item, variable));
        binder.setList(variable.way, variable.name, items);
      }
    }
  }
}

/** The cleaned `path` of `url`, with the doubled slashes that this template's `**` gives the backend. */
export function pathAsBound({ segments }: Template, path: string, url: string): string {
  const rest = segments.indexOf("**");
  if (rest < 0 || !url.includes("//")) return path;
  const last = rest + segmentsIn(path) - segments.length;
  return `/${withSlashesAsSent(path.slice(1), 0, rest, last, slashRunsIn(url, path))}`;
}

function segmentsIn(path: string): number {
  let count = 0;
  for (let slash = 0; slash >= 0; slash = path.indexOf("/", slash + 1)) count++;
  return count;
}

function nextSlash(path: string, slash: number, pathEnd: number): number {
  const next = path.indexOf("/", slash + 1);
  return next < 0 ? pathEnd : next;
}

/** The slashes that the caller wrote before each segment of the cleaned path. */
function slashRunsIn(url: string, path: string): string[] {
  const sent = pathAsSent(url);
  const runs: string[] = [];
  if (cleanPath(sent) !== path) return runs;
  for (const [, run = "/", name] of withUsualEscapes(sent).matchAll(/(\/+)([^/]*)/g)) {
    if (name === "..") runs.pop();
    else if (name !== ".") runs.push(run);
  }
  return runs;
}

/**
 * Puts back the doubled slashes between the segments that `**` has taken, from `from` to `to`, as in a URL that is a
 * name. Elsewhere they only separate, and a value never gains a leading slash. `text` starts at the segment `first`.
 */
function withSlashesAsSent(text: string, first: number, from: number, to: number, runs: readonly string[]): string {
  let segment = first;
  return text.replaceAll("/", () => (++segment > from && segment <= to && runs[segment]) || "/");
}

function decoded(text: string, { name, spansSegments }: Variable): string {
  if (!text.includes("%")) return text;
  const bytes = percentDecode(spansSegments ? text.replaceAll("%2F", "%252F") : text);
  if (!isUtf8(bytes)) throw within(name, "expected UTF-8 in the path");
  return bytes.toString();
}
