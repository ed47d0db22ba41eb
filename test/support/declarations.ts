// Reads the built .d.ts files, which the compiler writes in one regular layout.
import { readFileSync } from "node:fs";
import { dirname, join } from "node:path";

const DECLARATION =
  /^(?:export )?(?:declare )?(?:abstract )?(interface|class|type|function|const) (\w+)(.*(?:\n[ }].*)*)/gm;
const IMPORT = /^(?:import|export) (?:type )?\{(.*?)\} from "(.*?)";/gm;
const oneLine = (text) => text.replace(/\s+/g, " ").trim().replace(/;$/, "");

/** A file's own declarations, and where each name that it imports comes from. */
function readModule(file) {
  const text = readFileSync(file, "utf8").replace(/^ *\/\*\*[\s\S]*?\*\/\n/gm, "");
  const own = [...text.matchAll(DECLARATION)].map(([, kind, name, rest]) => [name, { kind, name, rest }]);
  const imported = [...text.matchAll(IMPORT)].flatMap(([, names, from]) =>
    names.split(",").map((name) => [name.trim().split(" ").at(-1), from]),
  );
  return { own: new Map(own), imported: new Map(imported) };
}

/** An accessor reads as the property that it is to its users. */
function membersOf(body) {
  const members = body.split(/\n(?= {4}[\w"[])/).map(oneLine);
  return members.flatMap((member) => {
    const [, accessor, name, type] = /^([gs]et) (\w+)\(.*?\)(.*)/.exec(member) ?? [];
    if (member === "" || member.startsWith("private ") || accessor === "set") return [];
    if (accessor === undefined) return [member];
    return [`${members.some((each) => each.startsWith(`set ${name}(`)) ? "" : "readonly "}${name}${type}`];
  });
}

function linesOf({ kind, name, rest }) {
  const [, head, body] = /^(.*) \{\n([\s\S]*)^\}/m.exec(rest) ?? [];
  if (body === undefined || kind === "type") return [`${kind} ${name}${rest[0] === " " ? " " : ""}${oneLine(rest)}`];
  return [`${kind} ${name}${head}`, ...membersOf(body).map((member) => `${kind} ${name} { ${member} }`)];
}

/** One line for each declaration and each member that a program can reach from the entry file, named or not. */
export function declarationLines(entry) {
  const modules = new Map();
  const seen = new Set();
  const lines = [];
  const moduleAt = (file) => modules.get(file) ?? modules.set(file, readModule(file)).get(file);
  const visit = (file, name) => {
    const { own, imported } = moduleAt(file);
    const declaration = own.get(name);
    const from = imported.get(name);
    if (from?.startsWith(".")) return visit(join(dirname(file), from.replace(/\.[jt]s$/, ".d.ts")), name);
    if (declaration === undefined || seen.has(declaration)) return;
    seen.add(declaration);
    const text = linesOf(declaration);
    lines.push(...text);
    // Functions and constants are types only behind `typeof`, and may share their names with members.
    for (const [, value, type] of text.join("\n").matchAll(/typeof (\w+)|\b([A-Z]\w*)/g)) visit(file, value ?? type);
  };
  const exported = readFileSync(entry, "utf8").matchAll(/^export (?:type \{(.*?)\}|(?:declare )?\w+ (\w+))/gm);
  for (const [, list, single] of exported) for (const name of (list ?? single).split(",")) visit(entry, name.trim());
  return lines;
}
