// What docs/architecture.md says of the source.
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { standardRegistry } from "../../src/server/registry.ts";
import { ROOT } from "../support/files.ts";

const textOf = (path) => readFileSync(join(ROOT, path), "utf8");
const sourcesIn = (folder) =>
  readdirSync(join(ROOT, folder), { recursive: true })
    .filter((name) => /\.tsx?$/.test(name))
    .map((name) => `${folder}/${name}`);

test("no code in src/ compares a protocol's name", () => {
  const { fronts, backs, dialects } = standardRegistry();
  const names = [...fronts.keys(), ...backs.keys(), ...dialects.map(({ name }) => name)].join("|");
  const comparison = new RegExp(`(?:protocol|name)(?: [!=]== |\\.(?:startsWith|endsWith)\\()"(?:${names})"`);
  expect('back.name === "grpc"').toMatch(comparison);
  expect(sourcesIn("src").filter((file) => comparison.test(textOf(file)))).toEqual([]);
});

test("the page names every phase, and only files that exist", () => {
  const page = textOf("docs/architecture.md");
  const phases = sourcesIn("src/proxy/phases").flatMap((file) => textOf(file).match(/(?<=name: ")\w+/g) ?? []);
  expect(phases).toContain("transcode");
  expect(phases.filter((name) => !page.includes(`\`${name}\``))).toEqual([]);
  const files = [...sourcesIn("src"), ...sourcesIn("codecs")];
  const named = page.match(/(?<=`)(?:src|codecs)\/[\w./-]+(?=`)/g);
  expect(named.filter((path) => !files.some((file) => file.startsWith(path)))).toEqual([]);
});
