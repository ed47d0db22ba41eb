import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { deserialize, serialize } from "node:v8";
import { expect, test } from "vitest";
import { Inputs } from "../../../../src/files/inputs.ts";
import { changesBetween, withChanges } from "../../../../src/server/workers/bootstrap.ts";
import { folderWith } from "../../../support/files.ts";

const sent = (value) => deserialize(serialize(value));

test("another process gets the same answers from the record, failures too, whatever the disk now says", () => {
  const folder = folderWith({ a: "one" });
  const [a, b] = [join(folder, "a"), join(folder, "b")];
  const ask = (inputs) => {
    expect(() => inputs.bytes(b)).toThrow("there is no such file");
    return [inputs.text(a).content, inputs.namesIn(folder), inputs.kindOf(a), inputs.exists(b)];
  };
  const first = new Inputs();
  expect(ask(first)).toEqual(["one", ["a"], "file", false]);
  rmSync(a);
  writeFileSync(b, "two");
  expect(ask(new Inputs({ given: sent(first.findings) }))).toEqual(["one", ["a"], "file", false]);
});

test("only what has changed is sent again", () => {
  const folder = folderWith({ same: "1", changed: "2", dropped: "3" });
  const read = (names, earlier) => {
    const inputs = new Inputs({ earlier });
    for (const name of names) inputs.bytes(join(folder, name));
    return inputs.findings;
  };
  const old = read(["same", "changed", "dropped"]);
  writeFileSync(join(folder, "changed"), "4");
  const next = read(["same", "changed"], old);
  const changes = changesBetween(old, next);
  expect([...changes.changed.keys()]).toEqual([`bytes ${join(folder, "changed")}`]);
  expect(withChanges(sent(old), sent(changes))).toEqual(next);
});

test("after the load, a file is read as it is now, and the record stays", () => {
  const file = join(folderWith({ a: "one" }), "a");
  const inputs = new Inputs();
  inputs.bytes(file);
  inputs.seal();
  writeFileSync(file, "two");
  expect(inputs.text(file).content).toBe("two");
  expect(new Inputs({ given: inputs.findings }).text(file).content).toBe("one");
});
