import { expect, test } from "vitest";
import { proxyWith } from "../../../support/proxy.ts";

/** A module's back whose transport has `unary` alone, in the place of the scripted one. */
const unaryOnly = (declared) => ({
  backs: [
    {
      name: "scripted",
      serialization: "json",
      carries: () => false,
      connect: () => ({ unary: () => Promise.reject(new Error("no unary call is due")), close() {} }),
      ...declared,
    },
  ],
});

test("a stream to a back that has none says so, whatever that back speaks", async () => {
  const { http } = await proxyWith({ extension: unaryOnly() });
  expect(JSON.parse((await http("/n.Notes/Watch")).text)).toMatchObject({
    status: "UNIMPLEMENTED",
    message: "/n.Notes/Watch needs a stream, which its backend's protocol cannot carry",
  });
});

test("a back that declares relaysTo and cannot relay is told what it lacks", async () => {
  const { http, logged } = await proxyWith({ extension: unaryOnly({ relaysTo: "web" }) });
  expect((await http("/n.Notes/Get")).status).toBe(500);
  expect(logged).toMatchObject([{ level: "error", msg: expect.stringContaining("its transport has no relay method") }]);
});
