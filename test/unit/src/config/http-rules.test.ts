import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { runHere } from "../../../support/command.ts";
import { DEMO_PROTOS, folderWith } from "../../../support/files.ts";
import { client, configText, PROBE, route } from "../../../support/gateway.ts";

const ECHO = "trpc.demo.probe.Probe.Echo";

describe("check", () => {
  const protoWith = (...options) => `syntax = "proto3";
import "google/api/annotations.proto"; import "trpc/api/annotations.proto"; import "trpc/v2/api/annotations.proto";
message M { string id = 1; repeated string tags = 2; M next = 3; repeated M others = 4; }
service S {
${options.map((option, index) => `rpc M${index}(M) returns (M) { option ${option}; }`).join("\n")}
}`;
  const google = (rule) => `(google.api.http) = {${rule}}`;

  function check(options, rules = [], command = "check") {
    const yaml = `client:
  - { name: a, target: "ip://127.0.0.1:1", proto: { paths: [a.proto] }, expose: true, http_rules: [
${rules.map((rule) => `    { ${rule} },\n`).join("")}    ] }`;
    return runHere([command, "--router", "a.yaml"], {
      cwd: folderWith({ "a.proto": protoWith(...options), "a.yaml": yaml }),
    });
  }

  test("each option is read, and one rule in two of them is no clash", async () => {
    const options = [`${google('get: "/a"')}; option (trpc.api.http).get = "/a"`, '(trpc.v2.api.http).get = "/b"'];
    const { stdout, stderr } = await check(options, [], "routes");
    expect([stdout.match(/ \/[ab] /g), stderr]).toEqual([[" /a ", " /b "], ""]);
  });

  test.each([
    [
      "two in files",
      [google('get: "/a/{id}"'), '(trpc.api.http).get = "/a/{next.id=*}"'],
      [],
      0,
      /a\.proto:6:1: .*GET \/a\/\{next\.id=\*\} of \/S\/M1 clashes with GET \/a\/\{id\} of \/S\/M0 at a\.proto:5:1/,
    ],
    [
      "a rule and a method's path",
      [google('get: "/a"'), google('get: "/S/M0"')],
      [],
      0,
      /a\.proto:6:1: .*clashes with .* at a\.proto:5:1/,
    ],
    [
      "two in the configuration",
      [google('get: "/a"')],
      ['selector: S.M0, get: "/b/{id}"', 'selector: S.M0, get: "/b/*"'],
      1,
      /a\.yaml:4:\d+: .*clashes with \/b\/\{id\} at a\.yaml:3/,
    ],
    [
      "one in each",
      [google('get: "/a"'), google('get: "/b"')],
      ["selector: S.M1, get: /a"],
      0,
      /a\.yaml:3:\d+: .*clashes with \/a at a\.proto:5:1, and takes its requests from \/S\/M0/,
    ],
  ])("a clash of %s names both places", async (_, options, rules, code, report) => {
    expect(await check(options, rules)).toMatchObject({ code, stderr: expect.stringMatching(report) });
  });

  test("rules that differ in verb, suffix or a literal do not clash, and a method's own may be replaced", async () => {
    const options = ['get: "/a/{id}"', 'post: "/a/{id}"', 'get: "/a/{id}:b"', 'get: "/a/b"', 'get: "/a/{id=**}"'];
    expect(await check(options.map(google), ['selector: S.M0, get: "/a/{next.id}"'])).toMatchObject({
      code: 0,
      stderr: "",
    });
  });

  test.each([
    ['get: "a"', "a template starts with a slash"],
    ['get: "/a//b"', "has no empty segment"],
    ['get: "/**/a/**"', "with a second **"],
    ['get: "/a{id}"', "a variable is a whole segment"],
    ['get: "/{id={id}}"', "a variable is a whole segment"],
    ['get: "/{id}/{id}"', "the variable id occurs twice"],
    ['get: "/{ib}"', 'M has no field "ib"'],
    ['get: "/{others}"', "{others} is a list of messages"],
    ['get: "/{id.a}"', "id.a leads through id"],
    ['post: "/a", body: "nxet"', 'M has no field "nxet"'],
    ['get: "/a", response_body: "b"', 'M has no field "b"'],
    ['custom: {kind: "PSOT", path: "/a"}', '"PSOT" is not an HTTP verb'],
    ['body: "*"', "the rule needs a verb and a path"],
  ])("{%s} is a warning in a .proto file and an error in the configuration", async (rule, cause) => {
    const { code, stderr } = await check([google(rule)], [`selector: S.M0, ${rule}`]);
    const places = stderr.split("\n").flatMap((line) => (line.includes(cause) ? line.match(/a\.\w+:\d+/) : []));
    expect([code, places.sort()]).toEqual([1, ["a.proto:5", "a.yaml:3"]]);
  });

  test.each([
    ["selector: S.M1, get: /b", 'there is no method "S.M1"'],
    ["selector: S.M0, get: /b, post: /b", "a rule has one verb and path"],
  ])("{%s} is an error", async (rule, cause) => {
    expect(await check([google('get: "/a"')], [rule])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining(cause),
    });
  });

  test.each([
    [{ rest: true }, "rest needs a method"],
    [{ rpc: `${PROBE}/Ehco`, rest: true }, "there is no method"],
    [{ rpc: ECHO, rest: { body: "b" } }, 'has no field "b"'],
    [{ rpc: ECHO, strip_path: true }, "rpc needs a path under method"],
  ])("the route %j is an error", async (keys, cause) => {
    const text = configText({
      client: [client("a", "trpc", 1, { proto: { paths: [DEMO_PROTOS] } })],
      router: [route("/a", "a", keys)],
    });
    expect(await runHere(["check", "--conf", join(folderWith({ "a.yaml": text }), "a.yaml")])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining(cause),
    });
  });
});
