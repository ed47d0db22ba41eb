import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { cleanPath, parseTarget } from "../../codecs/protocols/http/path.ts";
import { percentDecode } from "../../codecs/util/percent.ts";
import { Locator } from "../../src/config/document.ts";
import { Problems } from "../../src/files/problems.ts";
import { compileRule } from "../../src/router/rule.ts";
import { parseTemplate } from "../../src/schema/path-template.ts";
import { dataPath, folderWith } from "../support/files.ts";
import { requestOf, routerOf, winner } from "../support/routes.ts";
import { load } from "../support/schema.ts";
import { damaged, forAll, PATIENT, unlessRefused } from "./damage.ts";

const sentence = (words, maxLength = 12) =>
  fc.array(fc.constantFrom(...words), { maxLength, size: "max" }).map((list) => list.join(""));

test("a damaged .proto file loads, or each of its problems has a line", PATIENT, () => {
  const sources = ["protos/syntax", "protos/kitchen"].flatMap((folder) =>
    readdirSync(dataPath(folder)).map((name) => readFileSync(join(dataPath(folder), name))),
  );
  const words =
    String.raw`{ } ; = ( ) [ ] < > , . " ' \ \x \U99999999 /* */ // - 0 0x 09 1e 19000 536870912 99999999999999999999 max to inf __proto__`
      .split(" ")
      .concat(
        "message enum oneof map group extend option optional repeated required reserved extensions import stream default"
          .split(" ")
          .map((word) => ` ${word} `),
      );
  const file = join(folderWith(), "a.proto");
  forAll(2, damaged(fc.noBias(fc.constantFrom(...sources)), words, 2), (source) => {
    writeFileSync(file, source);
    const problems = new Problems();
    const schema = unlessRefused(() => load(file, [dataPath("protos/syntax"), dataPath("protos/kitchen")], problems));
    expect(problems.errors.length > 0).toBe(schema === undefined);
    // A fault of the encoding is one of the whole file.
    expect(
      problems.errors
        .filter(({ line, message }) => !line && !/UTF|text|binary/.test(message))
        .map(({ message }) => message),
    ).toEqual([]);
  });
});

describe("a template", PATIENT, () => {
  const templates = fc.constantFrom("/v1/{name=shelves/*/books/*}:move", "/a/{b}/c/{d.e=**}", "/*/x/{y}", "/");

  test("is refused, or matches the path that is made from it, with its variables in their places", () => {
    forAll(10, damaged(templates, "/ { } = * ** : . {z} {b} a".split(" ")).map(String), (text) => {
      const template = unlessRefused(() => parseTemplate(text));
      if (template === undefined) return;
      const { segments, verb, variables } = template;
      const written = [...text.matchAll(/\{([^=}]*)(?:=([^}]*))?\}/g)].map(([, name, pattern = "*"]) => [
        name,
        pattern,
      ]);
      expect(variables.map(({ name, start, end }) => [name, segments.slice(start, end).join("/")])).toEqual(written);
      const path = `/${segments.map((each) => ({ "*": "one", "**": "many/more" })[each] ?? each).join("/")}${verb && `:${verb}`}`;
      if (text.includes("{") && cleanPath(path) === path)
        expect(winner(routerOf([{ method: text }]), requestOf(path))).toBeDefined();
    });
  });
});

test("a rule's expression is refused, or holds as a plain reading says", PATIENT, () => {
  const at = new Locator({ file: "router.yaml", placeOf: () => ({ file: "router.yaml" }) });
  const conditions = [0, 1, 2].map((index) => ({ key: String(index), oper: "==", val: "true" }));
  /** Rewrites the text until one value is left: innermost brackets first, and each chain from its left. */
  function plainValue(expression, values) {
    let text = expression.replace(/\d+/g, (index) => ({ true: "T", false: "F" })[values[Number(index)]] ?? "?");
    for (let before; before !== text; ) {
      before = text;
      text = text
        .replace(/\(\s*([TF])\s*\)/, "$1")
        .replace(/(?<=^|\()\s*([TF])\s*(&&|\|\|)\s*([TF])/, (_, left, operator, right) =>
          (left === "T") === (operator === "&&") ? right : left,
        );
    }
    return { T: true, F: false }[text.trim()];
  }
  const sound = fc.letrec((tie) => ({
    expression: fc.oneof(
      { maxDepth: 4 },
      fc.constantFrom("0", "1", " 2 "),
      tie("expression").map((inner) => `(${inner})`),
      fc.tuple(tie("expression"), fc.constantFrom("&&", "||"), tie("expression")).map((parts) => parts.join("")),
    ),
  })).expression;
  const expressions = fc
    .oneof(sound, damaged(sound, "( ) & | && || 3 01 ! -".split(" ")).map(String))
    .filter((text) => /\S/.test(text) && !/[TF]/.test(text));
  forAll(10, expressions, fc.array(fc.boolean(), { minLength: 3, maxLength: 3 }), (expression, values) => {
    const rule = unlessRefused(() => compileRule({ conditions, expression }, at, new Problems()));
    expect(rule?.holds({ get: (_, key) => String(values[key]) })).toBe(plainValue(expression, values));
  });
});

test("a cleaned path is clean for good, and has no dot segment even once decoded", PATIENT, () => {
  const words = [
    "/",
    "/",
    ".",
    "..",
    "%2e",
    "%2E",
    "%2f",
    "%25",
    "%",
    "2",
    "e",
    "a",
    "\\",
    ";",
    "#",
    " ",
    "\xe4",
    "\0",
  ];
  forAll(10, sentence(words), (rest) => {
    const { path } = parseTarget(`/${rest}`);
    expect(cleanPath(path)).toBe(path);
    expect(path).toMatch(/^(?!.*\/\/)\/[\x21-\x5b\x5d-\x7e]*$/);
    expect(path.split("/").filter((segment) => /^\.\.?$/.test(percentDecode(segment)))).toEqual([]);
  });
});
