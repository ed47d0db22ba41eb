import { cpSync, readFileSync, renameSync } from "node:fs";
import { join } from "node:path";
import { load } from "js-yaml";
import { expect, test } from "vitest";
import { DEMO_PROTOS, folderWith } from "../../support/files.ts";
import { client, run, serve, serveConfig } from "../../support/gateway.ts";
import { AWKWARD, generated, SHOP } from "../../support/generate.ts";
import { scriptedBackend } from "../../support/peers.ts";

const paths = [DEMO_PROTOS, AWKWARD, SHOP];
const protoFlags = paths.flatMap((path) => ["--proto", path]);

test("the file passes check, and routes as expose does", async () => {
  const backend = await scriptedBackend();
  const file = join(folderWith(), "conf/router.yaml");
  await generated(["routes", ...protoFlags, "--target", `trpc://127.0.0.1:${backend.port}`, "--out", file]);
  const [checked, written, exposing] = await Promise.all([
    run(["check", "--router", file]),
    serve(["--router", file, "--listen", "127.0.0.1:0"]),
    serveConfig({ client: [client("backend", "trpc", backend.port, { proto: { paths }, expose: true })] }),
  ]);
  expect(checked).toMatchObject({ code: 0, stderr: "" });

  const [ours, theirs] = await Promise.all(
    [
      ["--router", file],
      ["--conf", exposing.file],
    ].map(async (flags) =>
      JSON.parse((await run(["routes", "--json", ...flags])).stdout).map(({ kind, match, verbs, rpc, targets }) => ({
        kind,
        match,
        verbs,
        rpc,
        targets,
      })),
    ),
  );
  expect(ours).toEqual(theirs);
  expect(ours.length).toBeGreaterThan(30);

  const requests = [
    ["GET", "/api/hello?name=a", 200],
    ["POST", "/no-slash", 200],
    ["POST", "/ends/", 200],
    ["POST", "/ends/more", 404],
    ["POST", "/smuggled", 404],
    ["POST", `/${encodeURIComponent(`a: b #c \${PATH} "q" 'r' {x} *`)}`, 200],
    ["POST", `/${encodeURIComponent("\u2028中")}`, 200],
    ["GET", "/v1/shops/7/items?pageSize=2&tags=a", 200],
    ["GET", "/v1/tags/me?tags=a", 200],
    ["PATCH", "/v1/items/a1", 200, { displayName: "x" }],
    ["PUT", "/v1/items/a1", 405],
  ];
  for (const [method, path, status, body] of requests) {
    const [mine, expected] = await Promise.all([written, exposing].map((each) => each.send(path, { method, body })));
    expect([path, mine.status, mine.text]).toEqual([path, status, expected.text]);
  }
});

test("rules that clash give the warning that expose gives, and the same one is served", async () => {
  const method = (name) => `rpc ${name}(N) returns (N) { option (google.api.http) = { get: "/v1/{${name}}" }; }`;
  const cwd = folderWith({
    "api/a.proto": `syntax = "proto3"; import "google/api/annotations.proto";
      service S { ${method("a")} \n ${method("b")} } message N { string a = 1; string b = 2; }`,
  });
  await generated(["routes", "--proto", "api", "--out", "router.yaml"], { cwd });
  for (const flags of [
    ["--router", "router.yaml"],
    ["--proto", "api", "--upstream", "trpc://127.0.0.1:8000"],
  ]) {
    const { code, stdout, stderr } = await run(["explain", "/v1/x", "--json", ...flags], { cwd });
    expect([code, stdout, stderr]).toEqual([
      0,
      expect.stringContaining("/S/a"),
      expect.stringContaining("clashes with"),
    ]);
  }
});

test("it has the comments, is the same from any folder, and moves with the project", async () => {
  const project = join(folderWith(), "project");
  cpSync(SHOP, join(project, "api"), { recursive: true });
  await generated(["routes", "-proto", "api", "-name", "null", "-out", "conf/"], { cwd: project });
  const text = readFileSync(join(project, "conf/router.yaml"), "utf8");
  expect(text).toContain(
    "  # Find(Query) returns (Query)\n  # Finds items. The newest come first.\n  - method: /shop.Shop/Find\n",
  );
  expect(load(text).client).toMatchObject([{ name: "null", proto: { paths: ["../api"] } }]);
  const moved = `${project}-moved`;
  renameSync(project, moved);
  await generated(["routes", "--proto", join(moved, "api"), "--name", "null", "--out", join(moved, "conf"), "--check"]);
});
