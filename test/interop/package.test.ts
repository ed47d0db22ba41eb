// The package as users get it: installed outside the checkout, with nothing but its own dependencies.
import { execFile } from "node:child_process";
import { cpSync, existsSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { promisify } from "node:util";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { compilerErrors } from "../support/compiler.ts";
import { folderWith, ROOT } from "../support/files.ts";
import { PROBE, send } from "../support/gateway.ts";
import { scriptedBackend } from "../support/peers.ts";
import { startProcess } from "../support/process.ts";

const { devDependencies } = JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8"));

/** Without what `npm run` and the test runner add, by which the checkout's own packages could be found. */
const env = {
  ...Object.fromEntries(
    Object.entries(process.env).filter(
      ([name]) => !/^(npm_(?!config_)|npm_config_local_prefix|NODE_(PATH|ENV)$)/.test(name),
    ),
  ),
  PATH: process.env.PATH.split(":")
    .filter((folder) => !folder.includes("node_modules/.bin"))
    .join(":"),
};
const output = async (cwd, command, ...args) =>
  (await promisify(execFile)(command, args, { cwd, env, maxBuffer: 1 << 26 })).stdout;

/** The working tree as a fresh clone would have it. Packing builds, which must not disturb the checkout's dist/. */
async function freshCopy() {
  const copy = folderWith();
  const names = await output(ROOT, "git", "ls-files", "-z", "--cached", "--others", "--exclude-standard");
  for (const name of names.split("\0").filter((each) => each !== "" && existsSync(join(ROOT, each))))
    cpSync(join(ROOT, name), join(copy, name));
  return copy;
}

async function tarball() {
  const [copy, destination] = [await freshCopy(), folderWith()];
  symlinkSync(join(ROOT, "node_modules"), join(copy, "node_modules"));
  const printed = await output(copy, "npm", "pack", "--silent", "--pack-destination", destination);
  return join(destination, printed.trim().split("\n").at(-1));
}

async function gitUrl() {
  const copy = await freshCopy();
  const author = ["-c", "user.name=test", "-c", "user.email=test@example.com", "-c", "commit.gpgsign=false"];
  for (const args of [["init"], ["add", "."], [...author, "commit", "--message", "Copy the working tree"]])
    await output(copy, "git", ...args);
  return `git+${pathToFileURL(copy)}`;
}

const PROJECT = {
  "package.json": '{"type":"module","private":true}',
  "api/shelf.proto": `syntax = "proto3";
    package shelf;
    import "buf/validate/validate.proto";
    import "google/api/annotations.proto";
    import "google/protobuf/timestamp.proto";
    import "trpc/proto/trpc_options.proto";
    import "validate/validate.proto";
    service Shelf {
      rpc Put(Book) returns (Book) {
        option (trpc.alias) = "/put";
        option (google.api.http) = {get: "/v1/books/{title}"};
      }
    }
    message Book {
      string title = 1 [(validate.rules).string.min_len = 2];
      int32 pages = 2 [(buf.validate.field).int32.gte = 0];
      google.protobuf.Timestamp since = 3;
    }`,
  "names.eta": "<%= it.methods[0].path %>",
  "main.ts": `import { createGateway, type Plugin, type RunningGateway } from "trpc-bridge";
    const plugin: Plugin = { name: "mine", create: () => ({ before: (call) => void call.path.length }) };
    const options = { proto: ["api"], upstream: process.argv[2] ?? "", listen: "127.0.0.1:0" };
    const gateway: RunningGateway = await createGateway({ ...options, logLevel: "error", extensions: [{ plugins: [plugin] }] });
    console.log(await (await fetch(\`http://127.0.0.1:\${gateway.addresses[0]?.port}/put?title=Emma\`)).text());
    await gateway.close();
    // @ts-expect-error
    export const wrong = () => createGateway({ listen: 8080 });`,
};

describe.each([
  ["npm pack", tarball],
  ["a git URL", gitUrl],
])("installed from %s", (_, source) => {
  const project = folderWith(PROJECT);
  const bin = join(project, "node_modules/.bin/trpc-bridge");

  beforeAll(async () => {
    const nodeTypes = `@types/node@${devDependencies["@types/node"]}`;
    await output(project, "npm", "install", "--prefer-offline", "--no-audit", "--no-fund", await source(), nodeTypes);
  });

  async function start(args, readyText) {
    const running = await startProcess(bin, args, (lines) => lines.at(-1).includes(readyText), { cwd: project, env });
    onTestFinished(() => running.stop("SIGTERM"));
    return running.lines.join("\n");
  }

  test("the demo answers from both backends, and serves the console with its assets", async () => {
    const guide = await start(["demo", "--listen", "127.0.0.1:0", "--admin", "127.0.0.1:0"], "Ctrl-C");
    const port = Number(/gateway is at http:\/\/127\.0\.0\.1:(\d+)/.exec(guide)[1]);
    for (const prefix of ["", "/grpc"])
      expect((await send(port, `${prefix}${PROBE}/Echo`, { body: { text: "hi" } })).json).toEqual({
        text: "hi",
        count: 0,
      });

    const page = await fetch(/^http:.*/m.exec(guide)[0]);
    const assets = [...(await page.text()).matchAll(/(?:href|src)="([^"]+)"/g)].map(
      ([, link]) => new URL(link, page.url),
    );
    const types = await Promise.all(assets.map(async (url) => (await fetch(url)).headers.get("content-type")));
    expect(types).toEqual(["svg", "css", "javascript"].map((type) => expect.stringContaining(type)));
  });

  test("it serves a schema that imports the built-in protos, on workers too", async () => {
    const { port: backend } = await scriptedBackend();
    const flags = ["--proto", "api", "--upstream", `trpc://127.0.0.1:${backend}`, "--listen", "127.0.0.1:0"];
    const log = await start([...flags, "--validate", "--openapi", "/openapi.json", "--workers", "2"], '"msg":"ready"');
    const port = Number(/"address":"127\.0\.0\.1:(\d+)"/.exec(log)[1]);
    const book = { title: "Emma", pages: 3, since: "2024-03-01T12:00:00Z" };
    expect((await send(port, "/put", { body: book })).json).toEqual(book);
    const large = { ...book, title: "a".repeat(200_000) };
    expect((await send(port, "/put", { body: large })).json).toEqual(large);
    expect((await send(port, "/v1/books/Emma?pages=3")).json).toEqual({ ...book, since: null });
    const { json: refusal } = await send(port, "/v1/books/E?pages=-1");
    expect(refusal).toMatchObject({ code: 51, message: expect.stringMatching(/title.*pages/s) });
    expect((await send(port, "/openapi.json")).json.paths).toHaveProperty(["/v1/books/{title}"]);
  });

  test("the generators have what they need", async () => {
    const generate = (...args) => output(project, bin, "generate", ...args, "--proto", "api");
    expect(await generate("client")).toMatch(/function createClient.*class RpcTransport/s);
    expect(await generate("template", "--template", "names.eta")).toBe("/shelf.Shelf/Put");
    await generate("client", "--package", "shelf", "--out", "shelf");
    const script =
      'console.log(Object.keys((await import("./shelf/index.js")).createClient({ baseUrl: "http://a" }))[0])';
    expect(await output(project, process.execPath, "--input-type=module", "--eval", script)).toBe("shelf\n");
  });

  test("under --enable-source-maps a stack trace names the .ts file, whose source is in the map", async () => {
    const script = `const { createGateway } = await import("trpc-bridge");
      await createGateway({ extensions: [null] }).catch(({ stack }) => console.log(stack));`;
    const flags = ["--enable-source-maps", "--input-type=module", "--eval", script];
    const stack = await output(project, process.execPath, ...flags);
    const [, line] =
      /at createGateway \(.*node_modules\/trpc-bridge\/src\/index\.ts:(\d+):/.exec(stack) ?? expect.unreachable(stack);
    const map = JSON.parse(readFileSync(join(project, "node_modules/trpc-bridge/dist/src/index.js.map"), "utf8"));
    expect(map.sourcesContent[0].split("\n")[line - 1]).toContain("extension");
  });

  test("a program compiles against the types, which are checked too, and runs", async () => {
    const emitting = { noEmit: false, allowImportingTsExtensions: false };
    expect(await compilerErrors(project, { lib: ["es2022"], types: ["node"], ...emitting })).toBe("");
    const { port } = await scriptedBackend();
    const printed = await output(project, process.execPath, "main.js", `trpc://127.0.0.1:${port}`);
    expect(JSON.parse(printed)).toMatchObject({ title: "Emma" });
  });
});
