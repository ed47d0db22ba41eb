import { expect, test } from "vitest";
import { runHere } from "../../../support/command.ts";
import { DEMO_PROTOS, folderWith } from "../../../support/files.ts";

const WARNING = /other machines can reach 0\.0\.0\.0:8080, and its listener names no profile/;
const check = (...flags) => runHere(["check", "--proto", DEMO_PROTOS, ...flags]);

test("an http listener beyond loopback draws a warning until it has a profile", async () => {
  expect((await check("--listen", ":8080")).stderr).toMatch(WARNING);
  for (const flags of [
    ["--listen", ":8080", "--public"],
    ["--listen", ":8080", "--no-public"],
    ["--listen", "127.0.0.1:8080"],
    ["--listen-trpc", ":8080"],
  ])
    expect(await check(...flags)).toMatchObject({ code: 0, stderr: "" });
});

test("--public applies to a file's listeners, unless they name a profile", async () => {
  // An open door beside a guarded one is an error only under the public profile.
  const file = (more) => `
server: {service: [{protocol: http, address: "127.0.0.1:8080"${more}}]}
client: [{name: a, target: "ip://127.0.0.1:1", proto: {paths: ["${DEMO_PROTOS}"]}}]
router:
  - {method: /trpc.demo.greeter.Greeter/, target_service: [{service: a}], plugins: [{name: key_auth, props: {keys: {k: a-long-enough-secret-key}}}]}
  - {method: /, target_service: [{service: a}]}`;
  const cwd = folderWith({ "bare.yaml": file(""), "internal.yaml": file(", profile: internal") });
  const codeOf = async (...flags) => (await runHere(["check", "--conf", ...flags], { cwd })).code;
  expect(await codeOf("bare.yaml")).toBe(0);
  expect(await codeOf("bare.yaml", "--public")).toBe(1);
  expect(await codeOf("internal.yaml", "--public")).toBe(0);
});
