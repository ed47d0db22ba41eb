// What users rely on, as the list in surface.txt. A line that goes from it is a breaking change.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { z } from "zod";
import { configurationJsonSchema } from "../src/config/json-schema.ts";
import { standardRegistry } from "../src/server/registry.ts";
import { declarationLines } from "./support/declarations.ts";
import { ROOT } from "./support/files.ts";
import { run } from "./support/gateway.ts";

const textOf = (path) => readFileSync(join(ROOT, path), "utf8");
const manifest = JSON.parse(textOf("package.json"));
const registry = standardRegistry();

async function exportLines() {
  const entry = manifest.exports["."];
  const declarations = textOf(entry.replace(/\.js$/, ".d.ts"));
  const passedOn = [...declarations.matchAll(/^export (?:type )?\{(.*?)\}/gms)].flatMap(([, names]) =>
    names.match(/[^,]*\w/g),
  );
  const declared = [...declarations.matchAll(/^export (?:type|interface) (\w+)/gm)].map(([, name]) => name);
  const members = [...declarations.matchAll(/^export interface (\w+) \{(.*?)^\}/gms)].flatMap(([, name, body]) =>
    [...body.matchAll(/^ {4}(?:readonly )?(\w+\??)[:(]/gm)].map(([, member]) => `${name}.${member}`),
  );
  return [
    ...Object.keys(manifest.bin).map((name) => `executable ${name}`),
    ...Object.keys(manifest.exports).map((path) => `entry ${path}`),
    ...Object.keys(await import(join(ROOT, entry))).map((name) => `value ${name}`),
    ...[...passedOn, ...declared, ...members].map((name) => `type ${name.trim().split(" ").at(-1)}`),
  ];
}

/** The command, its flags and the commands below it, as `--help` tells them. */
async function commandLines(words) {
  const { code, stdout } = await run([...words, "--help"]);
  expect(code).toBe(0);
  const unwrapped = stdout.replace(/\n {3,}/g, " ");
  const rowsUnder = (heading) =>
    new RegExp(`^${heading}:\n((?:  .*\n)*)`, "m").exec(unwrapped)?.[1].trimEnd().split("\n") ?? [];
  const command = ["trpc-bridge", ...words].join(" ");
  const flags = rowsUnder("Options").map((row) => {
    const choices = /\(choices: ((?:"[^"]*"(?:, )?)+)/.exec(row)?.[1].match(/[^", ]+/g);
    const [flag] = row.trim().split("  ");
    return `${command} ${flag.replace(/<.*>/, choices?.join("|") ?? "VALUE")}`;
  });
  const lines = [[command, ...(/^Usage: .*/.exec(stdout)[0].match(/<\w+>/g) ?? [])].join(" "), ...flags];
  for (const name of rowsUnder("Commands").map((row) => row.trim().split(" ")[0]))
    if (name !== "help") lines.push(...(await commandLines([...words, name])));
  return lines.filter((line) => !line.endsWith("--help"));
}

/** Each key of a JSON Schema by its path, with the words that it takes if they are listed. */
function keyLines(schema, path) {
  const { properties = {}, additionalProperties, items, anyOf = [], oneOf = [], allOf = [] } = schema;
  const below = (key) => (path === "" ? key : `${path}.${key}`);
  return [
    ...Object.entries(properties).flatMap(([key, value]) => [below(key), ...keyLines(value, below(key))]),
    ...(additionalProperties instanceof Object ? keyLines(additionalProperties, below("*")) : []),
    ...(items ? keyLines(items, `${path}[]`) : []),
    ...[...anyOf, ...oneOf, ...allOf].flatMap((each) => keyLines(each, path)),
    ...(schema.enum ?? []).filter((word) => typeof word === "string").map((word) => `${path} = ${word}`),
  ];
}

function pluginLines() {
  return registry.extensions
    .flatMap(({ plugins = [] }) => plugins)
    .flatMap(({ name, props }) => [
      name,
      ...(props ? keyLines(z.toJSONSchema(props, { io: "input", unrepresentable: "any" }), name) : []),
    ]);
}

function registeredLines() {
  const { fronts, backs, serializers, compressors, selectors } = registry;
  const kinds = {
    listener: fronts,
    client: backs,
    serializer: serializers,
    compressor: compressors,
    selector: selectors,
  };
  return Object.entries(kinds).flatMap(([kind, known]) => [...known.keys()].map((name) => `${kind} ${name}`));
}

test("the public surface is that of surface.txt; if a change is meant, run `npm run surface`", async () => {
  const sections = {
    Exports: await exportLines(),
    "Commands and flags": await commandLines([]),
    "Configuration keys": keyLines(configurationJsonSchema([]), ""),
    "Plugins and their props": pluginLines(),
    "Protocols, formats and selectors": registeredLines(),
    "Type declarations": declarationLines(join(ROOT, manifest.exports["."].replace(/\.js$/, ".d.ts"))),
  };
  const pinned = textOf("test/surface.txt").match(/^[^#\n].*/gm);
  // A member that has become writable still serves all who only read it, so its old line stays true.
  const declarations = sections["Type declarations"];
  declarations.push(...pinned.filter((line) => declarations.includes(line.replace("{ readonly ", "{ "))));
  const parts = Object.entries(sections).map(([title, lines]) => [`# ${title}`, ...new Set(lines.sort())].join("\n"));
  // Checked apart from the snapshot, so that `npm run surface` can add lines but never drop one.
  const current = new Set(Object.values(sections).flat());
  expect(pinned.filter((line) => !current.has(line))).toEqual([]);
  await expect(`# Written by \`npm run surface\`.\n\n${parts.join("\n\n")}\n`).toMatchFileSnapshot("surface.txt");
}, 120_000);
