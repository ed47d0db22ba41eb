// Runs before each file of unit tests, and holds it to the rule: no socket and no build.
import { ChildProcess } from "node:child_process";
import { Socket as DatagramSocket } from "node:dgram";
import { Server, Socket } from "node:net";
import { afterAll, afterEach, inject, vi } from "vitest";

vi.mock(import("../../src/files/package.ts"), async (original) => ({
  ...(await original()),
  PROTO_FOLDER: inject("protoFolder"),
}));

const breaches = [];

function forbid(what) {
  return () => {
    breaches.push(new Error(`A unit test may not ${what}. Move it to test/e2e.`));
    throw breaches.at(-1);
  };
}

Server.prototype.listen = forbid("listen on a socket");
Socket.prototype.connect = forbid("connect a socket");
// A datagram socket binds itself before it first sends or connects.
DatagramSocket.prototype.bind = forbid("bind a socket");
ChildProcess.prototype.spawn = forbid("start a process");

/** The code under test may have caught the error, as a client catches a failure to connect. */
function reportBreach() {
  const [first] = breaches.splice(0);
  if (first) throw first;
}

afterEach(reportBreach);
afterAll(reportBreach);
