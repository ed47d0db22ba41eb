import { randomUUID } from "node:crypto";
import { afterAll, describe, expect, test } from "vitest";
import { BACKENDS, PATHS, seen } from "../../support/fleet-backends.ts";
import { CALLERS } from "../../support/fleet-callers.ts";
import { client, exposed, serveConfig } from "../../support/gateway.ts";

const ENDINGS = {
  success: { text: "ok", status: "OK" },
  error: { text: "fail", status: "UNAUTHENTICATED" },
  deadline: { text: "hang", status: "DEADLINE_EXCEEDED", timeoutMs: 250 },
  cancel: { text: "hang", status: "CANCELLED", cancels: true },
};

describe.each(Object.keys(BACKENDS))("to %s", async (back) => {
  const backend = await BACKENDS[back](afterAll);
  const config = { listeners: [{}, { protocol: "trpc" }], client: [client("backend", back, backend.port, exposed)] };
  const [port, trpcPort] = (await serveConfig(config, { whenDone: afterAll })).ports;
  const isHttp = back.endsWith("http");
  // Plain HTTP to a plain HTTP backend passes through, and is no RPC.
  const fronts = Object.entries(CALLERS).filter(([name]) => back !== "fasthttp" || !/^(JSON|SSE|WebSocket)/.test(name));
  const cells = fronts.flatMap(([front, [caller, kinds]]) => kinds.map((kind) => ({ front, caller, kind })));

  async function check({ caller, kind, front }, { text, status, timeoutMs, cancels }) {
    const [id, path, controller] = [randomUUID(), PATHS[kind], new AbortController()];
    const notes = [{ text, count: 1 }, ...(/client|bidi/.test(kind) ? [{ text: "你好", count: 2 }] : [])];
    const outcome = caller({ port, trpcPort, path, notes, id, timeoutMs, signal: controller.signal });
    if (isHttp && kind !== "unary") {
      expect([await outcome, seen.has(id)]).toEqual([{ notes: [], status: "UNIMPLEMENTED" }, false]);
      return;
    }
    await expect.poll(() => seen.get(id), { interval: 5, timeout: 3000 }).toMatchObject({ path, notes });
    if (cancels) controller.abort();
    const replies = /server|bidi/.test(kind) ? notes : text === "ok" ? notes.slice(-1) : [];
    expect(await outcome).toEqual(text === "hang" ? { notes: expect.any(Array), status } : { notes: replies, status });
    if (text === "hang") await expect.poll(() => seen.get(id).cancelled, { interval: 5, timeout: 3000 }).toBe(true);
    // tRPC's streams have no field for a deadline, so there it crosses as a cancellation.
    if (timeoutMs && (kind === "unary" || (back !== "trpc" && front !== "tRPC")))
      expect(seen.get(id).hasDeadline).toBe(true);
  }

  test.each(cells)("$front, $kind: success, error, deadline and cancel", async (cell) => {
    for (const ending of Object.values(ENDINGS)) await check(cell, ending);
  });
});
