import { readdirSync, statSync } from "node:fs";
import { basename, dirname, extname, join, resolve } from "node:path";
import { Script } from "node:vm";
import { Eta, type EtaConfig, EtaParseError } from "eta";
import { messageOf } from "../../../codecs/core/index.ts";
import { ProblemFound, type Problems } from "../../files/problems.ts";
import { GUESSED_ENCODING, readText, unreadable } from "../../files/read.ts";
import { literal } from "../client/source.ts";
import { lineComments } from "../comments.ts";
import { camelCase, kebabCase, pascalCase, snakeCase } from "../names.ts";
import type { OutputFile } from "../output.ts";
import type { Model } from "./model.ts";

const EXTENSION: RegExp = /\.eta$/i;
const MARKUP: RegExp = /\.(x?html?|xml|svg)$/i;
const PER_SERVICE = "[service]";
/** A tag of code with nothing else on its lines. */
const LONE_CODE: RegExp = /^[ \t]*(<%(?![-_]?\s*[=~])(?:(?!%>).)*?)(?<![-_])%>[ \t]*$/gms;

const HELPERS = {
  quote: (text: unknown): string => literal(String(text)),
  comment: (text: unknown, marker: string = "// "): string => lineComments(String(text), marker).join("\n"),
  camelCase,
  pascalCase,
  snakeCase,
  kebabCase,
} as const;

function isFolder(path: string): boolean {
  try {
    return statSync(path).isDirectory();
  } catch (thrown) {
    throw unreadable(path, thrown);
  }
}

export function outputNameOf(template: string): string {
  return template.replace(EXTENSION, "");
}

/** The text of one template; or files, whose paths are those of the templates within their folder, less `.eta`. */
export function renderTemplates(source: string, model: Model, problems: Problems): string | OutputFile[] {
  const data = { ...HELPERS, ...model };
  const filesOf = (folder: string, name: string): OutputFile[] => {
    const path = outputNameOf(name);
    const engine = new Engine(resolve(folder), MARKUP.test(path), problems);
    if (!path.includes(PER_SERVICE)) return [{ path, content: engine.render(name, data) }];
    return model.services.map((service) => ({
      path: path.replaceAll(PER_SERVICE, service.fullName.replace(/[/\\]/g, "_")),
      content: engine.render(name, { ...data, service }),
    }));
  };
  if (!isFolder(source)) {
    const files = filesOf(dirname(source), basename(source));
    return basename(source).includes(PER_SERVICE) ? files : (files[0]?.content ?? "");
  }
  const names = templatesIn(source);
  if (names.length === 0) throw new ProblemFound({ file: source }, "there is no .eta file in this folder or below it");
  return names.flatMap((name) => problems.attempt(() => filesOf(source, name)) ?? []);
}

/** A name that starts with `_` is for others to include. */
function templatesIn(folder: string): string[] {
  return readdirSync(folder, { recursive: true, encoding: "utf8" })
    .filter((name) => EXTENSION.test(name) && !/(^|[/\\])[_.]/.test(name) && !isFolder(join(folder, name)))
    .sort();
}

function configOf(views: string, autoEscape: boolean): Partial<EtaConfig> {
  return {
    views,
    autoEscape,
    cache: true,
    debug: true,
    // In generated code line breaks matter, so the only ones dropped are those of lines that print nothing.
    autoTrim: false,
    plugins: [{ processTemplate: (text: string): string => text.replace(LONE_CODE, "$1-%>") }],
    autoFilter: true,
    filterFunction: (value: unknown): string => {
      if (value === undefined) throw new Error("this tag prints undefined; check the spelling of its names");
      return String(value);
    },
  };
}

/** Eta, reading files as people save them and naming the place of each mistake. */
class Engine extends Eta {
  constructor(folder: string, escapes: boolean, problems: Problems) {
    super(configOf(folder, escapes));
    const resolveInFolder = this.resolvePath;
    this.resolvePath = (name, options): string => {
      const isTopLevel = options?.filepath === undefined && extname(name) === "";
      return isTopLevel ? join(folder, name) : resolveInFolder.call(this, name, options);
    };
    this.readFile = (file: string): string => {
      problems.pathsRead.add(file);
      const { content, guessedLines } = readText(file);
      for (const line of [...guessedLines].slice(0, 1)) problems.warn({ file, line }, GUESSED_ENCODING);
      this.checkSyntax(content, file);
      return content;
    };
    this.RuntimeErr = (thrown: Error, _: string, line: number, file: string): never => {
      throw thrown instanceof ProblemFound ? thrown : new ProblemFound({ file, line }, messageOf(thrown));
    };
  }

  /** Eta's own report of bad JavaScript is the whole compiled function, with no line of the template. */
  private checkSyntax(text: string, file: string): void {
    let code = "";
    try {
      code = this.compileToString(text);
      new Script(`(function () {${code}})`, { filename: "template" });
    } catch (thrown) {
      const [, cause, line] = /^(.*) at line (\d+) col/.exec(messageOf(thrown)) ?? [];
      if (thrown instanceof EtaParseError) throw new ProblemFound({ file, line: Number(line) }, `there is an ${cause}`);
      const codeLine = Number(/^template:(\d+)/.exec(String(Object(thrown).stack))?.[1]);
      const before = code.split("\n").slice(0, codeLine).join("\n");
      const tagLine = Number([...before.matchAll(/^__eta\.line=(\d+)$/gm)].at(-1)?.[1] ?? 1);
      // These words follow the template's own code, so a fault at one of them is a block that does not pair up.
      const isUnpaired = /'catch'|catch or finally|end of input/.test(messageOf(thrown));
      throw new ProblemFound(
        { file, line: tagLine },
        isUnpaired ? "the braces up to here do not pair up" : `this is not valid JavaScript: ${messageOf(thrown)}`,
      );
    }
  }
}
