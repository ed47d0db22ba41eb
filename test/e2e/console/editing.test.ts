import {
  appendFileSync,
  chmodSync,
  lstatSync,
  readdirSync,
  readFileSync,
  renameSync,
  statSync,
  symlinkSync,
} from "node:fs";
import { join } from "node:path";
import { afterAll, expect, test } from "vitest";
import { consoleOf, EDITABLE, routesTo, routeTo, webClient } from "../../support/console.ts";
import { httpBackend } from "../../support/http-backend.ts";
import { eventually } from "../../support/upstream.ts";

const web = await httpBackend(undefined, afterAll);
const editable = (router, { server, ...options } = {}) =>
  consoleOf(router, { server: { admin: EDITABLE, ...server }, ...options });
const newIn = async ({ ask }, yaml) => ({ ...(await ask("overview")).json.sources.at(-1), yaml });
const refusal = (status, cause) => ({ status, json: { message: expect.stringContaining(cause) } });

const COMMENTED = `# Routes of the shop.
router:
  # The front page.
  - method: /a   # keep me
    target_service: [{service: \${BACKEND}}]

  # Nobody knows why.
  - method: /b
    target_service:
      - service: \${MISSING:-web}
client: # last
${webClient(web.port)}`;

test("a change is shown first, then written with comments and variables kept, and is in force at once", async () => {
  const gateway = await editable(COMMENTED, { env: { BACKEND: "web" } });
  const [{ origin, yaml }] = await gateway.rows();
  const change = { ...origin, yaml: yaml.replace("/a", "/c") };
  expect((await gateway.ask("review", change)).json).toEqual({
    diff: [
      { sign: "-", line: 4, text: "- method: /a   # keep me" },
      { sign: "+", line: 4, text: "- method: /c   # keep me" },
      { sign: " ", line: 5, text: `  target_service: [{service: \${BACKEND}}]` },
    ],
    errors: [],
    warnings: [],
  });
  expect([gateway.text(), (await gateway.send("/c")).status]).toEqual([COMMENTED, 404]);
  expect((await gateway.ask("apply", change)).status).toBe(200);
  expect([gateway.text(), (await gateway.send("/c")).status]).toEqual([COMMENTED.replace("/a ", "/c "), 200]);
  await eventually(() =>
    expect(gateway.logs()).toContainEqual(expect.objectContaining({ source: "router.yaml", line: 4 })),
  );
});

test("a route is added and deleted, on all workers", async () => {
  const gateway = await editable(routesTo(web.port, "/a"), { server: { workers: 2 } });
  const statuses = async () =>
    new Set(await Promise.all([..."1234"].map(async () => (await gateway.send("/b")).status)));
  await gateway.ask("apply", await newIn(gateway, routeTo("/b")));
  expect([gateway.text(), await statuses()]).toEqual([routesTo(web.port, "/a", "/b"), new Set([200])]);
  await gateway.ask("apply", (await gateway.rows("/b"))[0].origin);
  expect([gateway.text(), await statuses()]).toEqual([routesTo(web.port, "/a"), new Set([404])]);
});

test("a client that no route has yet is offered", async () => {
  const { ask } = await editable(routesTo(web.port, "/a").replace("router:", `${webClient(web.port, "spare")}router:`));
  expect((await ask("overview")).json.clients).toEqual(["web", "spare"]);
});

test("what the loader refuses is not written", async () => {
  const gateway = await editable(routesTo(web.port, "/a"));
  const change = await newIn(gateway, routeTo("/b", "wep"));
  expect((await gateway.ask("review", change)).json.errors).toEqual([
    { place: "router.yaml:5", own: true, message: expect.stringContaining('did you mean "web"') },
  ]);
  expect(await gateway.ask("apply", change)).toMatchObject(refusal(422, "Nothing was written"));
  expect(await gateway.ask("apply", (await gateway.rows())[0].origin)).toMatchObject(refusal(422, "no routes"));
  expect(await gateway.ask("apply", { ...change, index: 7 })).toMatchObject(refusal(404, "no such route"));
  expect(await gateway.ask("apply", { ...change, source: "trpc_go.yaml" })).toMatchObject(refusal(404, "no routes"));
  expect(gateway.text()).toBe(routesTo(web.port, "/a"));
});

test("it is refused if someone else has changed the file, before and after the gateway has noticed", async () => {
  const gateway = await editable(routesTo(web.port, "/a"));
  const change = await newIn(gateway, routeTo("/mine"));
  appendFileSync(gateway.file, routeTo("/theirs"));
  expect(await gateway.ask("apply", change)).toMatchObject(refusal(409, "Someone else"));
  await eventually(async () => expect(await gateway.rows()).toHaveLength(2));
  expect(await gateway.ask("apply", change)).toMatchObject(refusal(409, "Someone else"));
  expect(gateway.text()).toBe(routesTo(web.port, "/a", "/theirs"));

  appendFileSync(gateway.file, "- [");
  await eventually(async () =>
    expect(await gateway.ask("review", await newIn(gateway, routeTo("/mine")))).toMatchObject(refusal(422, "by hand")),
  );
});

test("of changes made at once, one wins", async () => {
  const gateway = await editable(routesTo(web.port, "/a"));
  const [origin, paths] = [await newIn(gateway), ["/b", "/c", "/d", "/e"]];
  const answers = await Promise.all(paths.map((path) => gateway.ask("apply", { ...origin, yaml: routeTo(path) })));
  const statuses = answers.map(({ status }) => status);
  expect(statuses.toSorted()).toEqual([200, 409, 409, 409]);
  expect(gateway.text()).toBe(routesTo(web.port, "/a", paths[statuses.indexOf(200)]));
});

test("the file is replaced whole, behind its symlink and with its mode", async () => {
  const gateway = await editable(routesTo(web.port, "/a"));
  const real = join(gateway.folder, "real.yaml");
  renameSync(gateway.file, real);
  symlinkSync(real, gateway.file);
  chmodSync(real, 0o640);
  const { ino } = statSync(real);
  expect((await gateway.ask("apply", await newIn(gateway, routeTo("/b")))).status).toBe(200);
  expect(lstatSync(gateway.file).isSymbolicLink()).toBe(true);
  expect([statSync(real).mode & 0o777, statSync(real).ino === ino]).toEqual([0o640, false]);
  expect(readdirSync(gateway.folder).sort()).toEqual(["real.yaml", "router.yaml", "trpc_go.yaml"]);
});

test("a route of router.d is changed in its own file", async () => {
  const files = { "router.d/part.yaml": `router:\n${routeTo("/part")}` };
  const gateway = await editable(routesTo(web.port, "/a"), { files });
  await gateway.ask("apply", { ...(await gateway.rows("/part"))[0].origin, yaml: routeTo("/moved") });
  expect(readFileSync(join(gateway.folder, "router.d/part.yaml"), "utf8")).toBe(`router:\n${routeTo("/moved")}`);
  expect(gateway.text()).toBe(routesTo(web.port, "/a"));
});

test("a hidden credential keeps its value, and cannot be moved into sight", async () => {
  const guarded = `${routesTo(web.port)}- method: /a
  target_service: [{service: web}]
  plugins: [{name: key_auth, props: {keys: {alice: 'a-key-of-some-length'}}}]
`;
  const gateway = await editable(guarded);
  const [{ origin, yaml }] = await gateway.rows();
  const change = { ...origin, yaml: yaml.replace("/a", "/b") };
  expect((await gateway.ask("review", change)).text).not.toContain("a-key");
  expect(await gateway.ask("review", { ...origin, yaml: `${yaml}  id: <hidden-1>` })).toMatchObject(
    refusal(422, "would be shown"),
  );
  expect(await gateway.ask("review", await newIn(gateway, yaml))).toMatchObject(refusal(422, "stands for nothing"));
  await gateway.ask("apply", change);
  expect(gateway.text()).toBe(guarded.replace("/a", "/b"));
});

test("a review tells what a change reaches through an anchor", async () => {
  const gateway = await editable(`router:
- {method: /a, timeout: &time 100, target_service: &to [{service: web}]}
- {method: /b, target_service: *to}
client:
${webClient(web.port)}${webClient(web.port, "other").replace("}", ", timeout: *time}")}`);
  const [{ origin, yaml }] = await gateway.rows();
  const review = async (yaml) => (await gateway.ask("review", { ...origin, yaml })).json;
  expect((await review(yaml.replace("web", "other"))).warnings).toContainEqual({
    place: "router.yaml:2",
    own: true,
    message: "through an anchor, this also changes 1 other route",
  });
  expect((await review(yaml.replace("100", "200"))).errors[0].message).toContain("more of the source");
  expect((await review(undefined)).errors[0].message).toContain("alias");
});
