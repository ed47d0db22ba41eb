import { expect, test } from "vitest";
import { runOnClient, serviceOf } from "../../../support/repository.ts";

const SERVICE = `type: google.api.Service
config_version: 3
documentation: { summary: "Costs \${PRICE}." }
http:
  rules:
    - selector: a.S.Do
      get: /v1/{id}
      additionalBindings:
        post: /v1/things
        body: "*"
        responseBody: id
`;
const run = (rules, service = SERVICE, command = "routes") =>
  runOnClient(
    { "api/a.proto": serviceOf("a", "string id = 1;"), "api/service.yaml": service },
    { expose: true, http_rules: rules },
    { command },
  );

test.each([
  ["api/service.yaml", []],
  [{ file: "api/service.yaml" }, []],
  [["api/service.yaml", { selector: "a.S.Do", put: "/v1/own" }], ["/v1/own"]],
])("http_rules: %j", async (rules, more) => {
  const { stdout, stderr } = await run(rules);
  expect([stdout.match(/\/v1\/\S+/g).sort(), stderr]).toEqual([[...more, "/v1/things", "/v1/{id}"], ""]);
});

test.each([
  [
    `${SERVICE}    - { selector: google.longrunning.Operations.GetOperation, get: /v1/op }`,
    0,
    /service.yaml:12:\d+: warning: the rule is left out, since there is no method "google.longrunning/,
  ],
  [SERVICE.replace("a.S.Do", "a.S.Gone"), 1, /service.yaml:6:\d+: there is no method "a.S.Gone"/],
  [SERVICE.replace("a.S.Do", "a.SS.Do"), 1, /there is no method "a.SS.Do"; did you mean "a.S.Do"/],
  [`${SERVICE}    - { selector: b.S.Do, get: /v2/op }`, 0, /warning: the rule is left out/],
  [SERVICE.replace("{id}", "{nope}"), 1, /service.yaml:6:\d+: .*has no field "nope"/],
  ["type: google.api.Service", 1, /service.yaml.*the file has no REST rules/],
  ["http: [", 1, /service.yaml:\d.*not valid YAML/],
])("a mistake is told at its line in that file: %#", async (service, code, message) => {
  expect(await run("api/service.yaml", service, "check")).toMatchObject({
    code,
    stderr: expect.stringMatching(message),
  });
});

test.each([
  ["nope.yaml", "nope.yaml: there is no such file"],
  [{ get: "/a" }, "the rule needs a selector"],
  [{ file: "api/service.yaml", get: "/a" }, "either a file or a rule"],
])("http_rules: %j is an error", async (rules, message) => {
  expect(await run(rules, SERVICE, "check")).toMatchObject({ code: 1, stderr: expect.stringContaining(message) });
});
