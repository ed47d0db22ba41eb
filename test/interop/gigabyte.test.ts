import { once } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import { request } from "node:http";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import { client, route, serveConfig } from "../support/gateway.ts";
import { httpBackend } from "../support/http-backend.ts";

describe("connections", () => {
  test("a 1 GB upload and download raise memory by under 50 MB", { timeout: 120_000 }, async ({ skip }) => {
    if (!existsSync("/proc/self/status")) skip("it reads the gateway's memory from /proc, which only Linux has");
    const chunk = Buffer.alloc(1 << 20);
    const gigabyte = () => Readable.from(Array(1024).fill(chunk));
    const sizeOf = async (stream) => {
      let size = 0;
      for await (const piece of stream) size += piece.length;
      return size;
    };
    const large = await httpBackend(async (incoming, response) => {
      const size = await sizeOf(incoming);
      if (size === 0) response.end();
      else await pipeline(gigabyte(), response.setHeader("x-size", size));
    });
    const { port, child, send } = await serveConfig({
      router: [route("/", "web")],
      client: [client("web", "fasthttp", large.port)],
    });
    const megabytes = (name) =>
      Number(new RegExp(`${name}:\\s*(\\d+)`).exec(readFileSync(`/proc/${child.pid}/status`, "utf8"))[1]) / 1024;
    await send("/");
    const before = megabytes("VmRSS");
    const outgoing = request({ host: "127.0.0.1", port, path: "/", method: "PUT", agent: false });
    const [[response]] = await Promise.all([once(outgoing, "response"), pipeline(gigabyte(), outgoing)]);
    await sleep(300);
    expect([Number(response.headers["x-size"]), await sizeOf(response)]).toEqual([2 ** 30, 2 ** 30]);
    expect(megabytes("VmHWM") - before).toBeLessThan(50);
  });
});
