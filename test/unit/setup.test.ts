import { spawn } from "node:child_process";
import { createSocket } from "node:dgram";
import { connect, createServer } from "node:net";
import { test } from "vitest";

test.fails.each([
  ["listens", () => createServer().listen(0, "127.0.0.1").unref()],
  ["connects", () => connect(1, "127.0.0.1").destroy()],
  ["sends a datagram", () => createSocket("udp4").unref().send("a", 1, "127.0.0.1")],
  ["starts a process", () => spawn(process.execPath, ["--version"])],
])("a unit test that %s fails, even if it catches the error", (_, breach) => {
  try {
    breach();
  } catch {}
});
