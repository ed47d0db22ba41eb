import { expect, test } from "vitest";
import { documentOfText, packYaml } from "../../../../src/config/yaml.ts";
import { unpackValue } from "../../../../src/config/yaml-pack.ts";
import { placeIn } from "../../../../src/config/yaml-places.ts";
import { withoutPauses } from "../../../../src/files/pace.ts";
import { Problems } from "../../../../src/files/problems.ts";

const items = Array.from({ length: 450 }, (_, index) => `  - {method: /${index}, host: [a, ~]}\n`).join("");

test.each([`x-a: &a {b: c}\nrouter:\n${items}client: [*a, ~]\n__proto__: [1]\nempty: []\n`, "- 1\n", "text", ""])(
  "a text that another thread has parsed is the same document (%#)",
  (text) => {
    const packed = structuredClone(packYaml({ text, file: "f" }));
    const document = documentOfText(text, "f", new Problems());
    expect(withoutPauses(unpackValue(packed.value))).toEqual(document.value);
    for (const path of [[], ["router", 449, "host", 1], ["client", 0, "b"], ["nothing"]])
      expect(placeIn(packed.places, "f", path)).toEqual(document.placeOf(path));
  },
);

test("a place is that of its key, or of the nearest thing around it", () => {
  const { placeOf } = documentOfText(`router:\n${items}`, "f", new Problems());
  expect(placeOf(["router", 449, "host"])).toEqual({ file: "f", line: 451, column: 20 });
  expect(placeOf(["router", 450])).toEqual({ file: "f", line: 1, column: 1 });
});

test("an error keeps its place", () => {
  expect(packYaml({ text: "a: 1\na: 2\n", file: "f" }).problem).toMatchObject({ file: "f", line: 2 });
});
