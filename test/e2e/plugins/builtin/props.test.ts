import { expect, test } from "vitest";
import { checked } from "../rig.ts";

const item = (method) => ({ method, source_date_path: "a", target_data_path: "b" });
const adding = (key) => ({ add_json: [{ keys: [key] }] });
const WRONG = [
  ["cors", { allow_credentials: true }, "allow_credentials needs a list of allow_origins"],
  ["cors", { max_age: "long" }, "max_age: expected a whole number"],
  ["accesslog", { field_list: "uid" }, "field_list: expected a map"],
  ["request_transformer", { add_headers: ["x-a"] }, 'a colon between them, got "x-a"'],
  ["request_transformer", { add_headers: [{ "x-a": "b" }] }, 'write it as "x-a:b"'],
  ["request_transformer", { add_headers: ["x a:b"] }, `"x a" is not a header's name`],
  ["request_transformer", { remove_body: ["a.*"] }, "has a wildcard"],
  ["response_transformer", adding("a"), "a colon between them"],
  ["response_transformer", adding("a:1:float"), 'the type "float" is not'],
  ["response_transformer", adding("a:x:number"), '"x" is not a number'],
  ["response_transformer", adding("a:yes:bool"), '"yes" is not true or false'],
  ["trpcerr2body", { code_path: "a.#.b" }, "may not have a # here"],
  ["batch_request", { request_list: [..."abcdef"].map((name) => item(`/${name}`)) }, "at most 5 items"],
  ["batch_request", { request_list: [item("/a"), item("/a")] }, "/a is listed twice"],
  [
    "batch_request",
    { request_list: [{ ...item("/a"), source_date_path: undefined }] },
    "source_date_path: expected text, got nothing",
  ],
  ["batch_request", { code_path: "a|b" }, "code_path: the JSON path"],
  ["devenv", { env_list: [{ env_name: "a" }] }, "request_domain: expected text"],
  ["devenv", { env_list: [{ request_domain: "a", target: "127.0.0.1:1" }] }, "write it as ip://HOST:PORT"],
  ["logreplay", { scale: 100.5 }, "a number from 0 to 100"],
  ["mocking", { response_example: "" }, "response_example: the value may not be empty"],
  ["mocking", { response_example: "a", response_status: 99 }, "an HTTP status from 200 to 599"],
  ["canaryrouter", { scale: -1 }, "a number from 0 to 100"],
  ["metarouter", { meta_key_list: [] }, "meta_key_list: the list may not be empty"],
  ["metarouter", { meta_key_list: ["a", ""] }, "meta_key_list: the value may not be empty"],
  ["setrouter", {}, "set_name: expected text"],
  ["redirect", { uri: "/a", http_to_https: true }, "give only one of"],
  ["redirect", { regex_uri: ["a"] }, "a pattern and a template"],
  ["redirect", { regex_uri: ["(?=a)", "/b"] }, "Go's (RE2) syntax"],
];
const { code, lines } = await checked(WRONG.map(([name, props]) => [name, props]));

test("each wrong entry is one error", () => expect([code, lines.length]).toEqual([1, WRONG.length]));

test.each(WRONG.map((each, index) => [...each, index]))("%s with %j: %s", (_, __, cause, index) =>
  expect(lines[index]).toContain(cause),
);
