import { exec } from "node:child_process";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { curlOf } from "../../../src/console/page/try/curl.ts";
import { httpBackend } from "../../support/http-backend.ts";

test("a shell and curl send what the page would", async () => {
  const { port } = await httpBackend();
  const trial = { verb: "PUT", path: "/a b?q={1,2}&r=书", headers: ["x-a: it's $HOME"], body: "@'$(echo no)' `x`\n\\" };
  const command = curlOf(trial, `http://127.0.0.1:${port}`, false);
  const { stdout } = await promisify(exec)(`${command} --noproxy '*'`);
  expect(JSON.parse(stdout)).toMatchObject({
    method: "PUT",
    url: "/a%20b?q={1,2}&r=%E4%B9%A6",
    headers: { "x-a": "it's $HOME" },
    body: trial.body,
  });
});
