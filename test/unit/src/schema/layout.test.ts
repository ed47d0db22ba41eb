import { symlinkSync } from "node:fs";
import { join } from "node:path";
import { afterEach, describe, expect, test, vi } from "vitest";
import { Problems } from "../../../../src/files/problems.ts";
import { runHere } from "../../../support/command.ts";
import { folderWith } from "../../../support/files.ts";
import { loadRepository, protoOf, serviceOf } from "../../../support/repository.ts";
import { load } from "../../../support/schema.ts";

const B = protoOf("b", "message B { string id = 1; }");
const using = (path, name = "a") => serviceOf(name, "b.B b = 1;", path);
const CLEAN = { methods: ["/a.S/Do"], errors: [], warnings: [] };

describe("roots that nobody names", () => {
  test.each([
    ["the import names the file's own folder", "proto/api/v1/a.proto", "api/v1/b.proto", "proto/api/v1/b.proto"],
    ["the import names a folder above", "proto/api/v1/a.proto", "api/types/b.proto", "proto/api/types/b.proto"],
    ["the package tells the root", "proto/a/a.proto", "common/b.proto", "proto/common/b.proto"],
    ["the import starts with an address", "api/v1/a.proto", "example.com/x/api/types/b.proto", "api/types/b.proto"],
    ["the import has backslashes", "a.proto", "types\\\\b.proto", "types/b.proto"],
  ])("%s", (_, file, name, found) => {
    expect(loadRepository({ [file]: using(name), [found]: B }, [file])).toMatchObject(CLEAN);
  });

  test("a folder below the root", () => {
    const files = { "proto/api/v1/a.proto": using("api/v1/b.proto"), "proto/api/v1/b.proto": B };
    expect(loadRepository(files, ["proto/api/v1"])).toMatchObject(CLEAN);
  });

  test("a checkout that lacks the name by which its imports know it", () => {
    expect(loadRepository({ "server/a.proto": using("etcd/api/b.proto"), "api/b.proto": B })).toMatchObject(CLEAN);
  });

  test("a file that only has the same name is not taken", () => {
    const files = { "x/v1/a.proto": using("other/lib/v1/b.proto"), "x/v1/b.proto": B, "b.proto": protoOf("c", "") };
    expect(loadRepository(files).errors[0]).toContain('cannot find the import "other/lib/v1/b.proto"');
  });

  test("of two subfolders with the import, the one nearer to the importer wins, and a tie is an error", () => {
    const other = protoOf("other", "message B {}");
    const vendored = { "one/third_party/lib/b.proto": B, "two/third_party/lib/b.proto": other };
    expect(loadRepository({ "one/api/a.proto": using("lib/b.proto"), ...vendored })).toMatchObject(CLEAN);
    expect(loadRepository({ "a.proto": using("lib/b.proto"), ...vendored }).errors[0]).toContain(
      "could be one/third_party/lib/b.proto or two/third_party/lib/b.proto",
    );
  });

  test("built-in files are found behind a prefix, and their options count", () => {
    const body = `message M { google.protobuf.Empty e = 1 [(validate.rules).message.required = true]; }
      service S { rpc Do(M) returns (M) { option (google.api.http).get = "/do"; } }`;
    const imports = [
      "third_party/google/api/annotations.proto",
      "third_party/google/protobuf/empty.proto",
      "github.com/envoyproxy/protoc-gen-validate/validate/validate.proto",
    ];
    const loaded = loadRepository({ "a.proto": protoOf("a", body, ...imports) });
    expect(loaded).toMatchObject({ ...CLEAN, schema: { methods: [{ rest: [{ path: "/do" }] }] } });
  });

  test("an import after the declarations counts, and one in a comment or an option does not", () => {
    const text = `${serviceOf("a", "b.B b = 1;")} option go_package = "import 'x';"; import /* . */ "b" ".proto";\n// import "c.proto";`;
    expect(loadRepository({ "a.proto": text, "b.proto": B })).toMatchObject(CLEAN);
  });

  test("links that lead nowhere, as Bazel leaves them, stop nothing", () => {
    const folder = folderWith({ "a.proto": serviceOf("a") });
    symlinkSync(join(folder, "gone"), join(folder, "bazel-out"));
    symlinkSync(join(folder, "gone"), join(folder, "old.proto"));
    symlinkSync(join(folder, "loop"), join(folder, "loop"));
    const problems = new Problems();
    expect(load(folder, [], problems).methods).toHaveLength(1);
    expect(problems.warnings).toMatchObject([{ message: expect.stringContaining("this link leads to no file") }]);
  });
});

test("an empty file, as a failed copy leaves it, draws a warning", () => {
  expect(loadRepository({ "a.proto": serviceOf("a"), "b.proto": "" })).toMatchObject({
    ...CLEAN,
    warnings: ["b.proto: the file is empty; restore it, or remove it"],
  });
});

describe("buf", () => {
  afterEach(() => vi.unstubAllEnvs());
  const FILES = {
    "api/a/a.proto": using("b/b.proto"),
    "api/old/old.proto": serviceOf("old"),
    "lib/b/b.proto": B,
    "scratch/debug.proto": serviceOf("debug"),
  };
  const V2 = "version: v2\nmodules:\n  - path: api\n    excludes: [api/old]\n  - path: lib\n";

  test("a folder brings all its services, with a warning that names the fix", () => {
    expect(loadRepository({ ...FILES, "buf.yaml": V2 })).toMatchObject({
      methods: ["/debug.S/Do", "/a.S/Do", "/old.S/Do"],
      warnings: [
        expect.stringMatching(/^scratch.debug.proto: buf.yaml leaves out this file and 1 more.*name buf.yaml/),
      ],
    });
  });

  test.each([
    ["buf.yaml", { "buf.yaml": V2 }],
    ["buf.yaml", { "buf.yaml": "version: v2\nmodules:\n- {path: api, includes: [api/a]}\n- path: lib" }],
    ["buf.yaml", { "buf.yaml": "version: v1beta1\nbuild: {roots: [api, lib], excludes: [api/old]}" }],
    ["buf.yaml", { "buf.yaml": "version: v1\nbuild:\n  excludes: [api/old, scratch, lib]\ndeps:\n" }],
    [
      "buf.work.yaml",
      { "buf.work.yaml": "version: v1\ndirectories: [api, lib]", "api/buf.yaml": "build: {excludes: [old]}" },
    ],
    ["api/a", { "buf.yaml": V2 }],
    ["api/a/a.proto", { "buf.work.yaml": "directories: [api, lib]", "api/buf.yaml": "version: v1" }],
  ])("naming %s with %j", (path, files) => {
    expect(loadRepository({ ...FILES, ...files }, [path])).toMatchObject(CLEAN);
  });

  test("a file of buf's that is broken matters only if it is named", () => {
    const files = { "a.proto": serviceOf("a"), "buf.yaml": "version: v2\nmodules: [\n" };
    expect(loadRepository(files)).toMatchObject(CLEAN);
    expect(loadRepository(files, ["buf.yaml"]).errors[0]).toMatch(/^buf.yaml:\d: this is not valid YAML/);
    expect(loadRepository({ "buf.yaml": V2 }, ["buf.yaml"]).errors).toEqual(["buf.yaml: the module api is not there"]);
  });

  const dependent = { "a.proto": using("b/b.proto"), "buf.yaml": "deps: [buf.build/acme/b]" };

  test.each([
    ["b5", "version: v2\ndeps:\n  - name: buf.build/acme/b\n    commit: 0123"],
    ["shake256", "version: v1\ndeps:\n  - {remote: buf.build, owner: acme, repository: b, commit: 0123}"],
  ])("a type from deps is found in the cache under %s, at the locked commit", (digest, lock) => {
    const module = `v3/modules/${digest}/buf.build/acme/b`;
    const cache = folderWith({
      [`${module}/0000/files/b/b.proto`]: protoOf("b", "message B {}"),
      [`${module}/0123/files/b/b.proto`]: serviceOf("b", "", "c/c.proto").concat("message B { c.C locked = 1; }"),
      [`${module}/0123/files/c/c.proto`]: protoOf("c", "message C {}"),
    });
    vi.stubEnv("BUF_CACHE_DIR", cache);
    const loaded = loadRepository({ ...dependent, "buf.lock": lock });
    expect(loaded).toMatchObject(CLEAN);
    expect(loaded.schema.registry.getMessage("b.B").fields[0].name).toBe("locked");
  });

  test("with nothing in the cache, the message gives the command", () => {
    vi.stubEnv("BUF_CACHE_DIR", folderWith());
    expect(loadRepository({ ...dependent, "buf.lock": "deps: []" }).errors[0]).toContain(
      'run "buf build . -o schema.binpb"',
    );
    expect(loadRepository(dependent).errors[0]).toContain('run "buf dep update . && buf build . -o schema.binpb"');
  });
});

test.each([
  [{ "third_party/x.org/b/b.proto": B }, "it is in third_party, so add --include third_party"],
  [{ "node_modules/@x/p/x.org/b/b.proto": B }, "add --include node_modules/@x/p"],
  [{ ".gitmodules": '[submodule "b"]\n\tpath = deps/b\n' }, 'deps/b is empty, so run "git submodule update --init"'],
  [{ "go.mod": "module m\nrequire (\n\tx.org/b v1.2.0\n)" }, 'go.mod requires x.org/b, so run "go mod vendor"'],
  [{ "MODULE.bazel": "" }, 'run "bazel fetch //..."'],
  [{}, "add its root folder with --include"],
])("what is truly missing comes with its fix: %#", (files, fix) => {
  expect(loadRepository({ "api/a.proto": using("x.org/b/b.proto"), ...files }, ["api"]).errors).toEqual([
    expect.stringContaining(fix),
    'api/a.proto:4:13: "b.B" is unknown without the import "x.org/b/b.proto"',
  ]);
});

describe("several files after one flag", () => {
  const FILES = { "a.proto": serviceOf("a"), "b.proto": serviceOf("b"), "more/c.proto": serviceOf("c") };

  test.each([
    [["--proto", "a.proto", "b.proto"], "ab"],
    [["--proto=a.proto", "b.proto", "more", "--json"], "abc"],
    [["-proto", "a.proto", "b.proto"], "ab"],
    [["--proto", "*.proto"], "ab"],
    [["--proto", "**/?.proto"], "abc"],
    [["--proto", "m*"], "c"],
  ])("%j", async (args, services) => {
    const { stdout, stderr } = await runHere(["routes", ...args], { cwd: folderWith(FILES) });
    expect([[...new Set(stdout.match(/\w(?=\.S\/Do)/g))].join(""), stderr]).toEqual([services, ""]);
  });

  test("a command's own argument stays its own, even if it names a folder", async () => {
    const cwd = folderWith(FILES);
    const explain = (url) => runHere(["explain", "--proto", "a.proto", "b.proto", url], { cwd });
    expect((await explain("/b.S/Do")).stdout).toContain("upstream");
    expect((await explain("/")).stdout).toMatch(/route +none/);
  });

  test("a pattern that matches nothing is an error", () => {
    expect(loadRepository(FILES, ["z*.proto"]).errors).toEqual(["z*.proto: no .proto file matches this pattern"]);
  });
});
