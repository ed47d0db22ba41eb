// Callers that are hard on a gateway's memory and its log. Each runs one round, and gives what was wrong in it.
import { Agent, request } from "node:http";
import { connect } from "node:net";
import { buffer } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { gzipSync } from "node:zlib";
import { PROBE, STREAMS, send } from "../../support/gateway.ts";
import { httpHead, LOADS } from "../../support/memory-loads.ts";

/** A round asks for about twice the budget of the rig's two workers. */
const [CALLS, BYTES] = [24, 3_000_000];
const STALL_MS = 1500;
const PATIENCE_MS = 25_000;
const PIPELINED = 200;
/** Their access records are more than a pipe and its two ends hold. */
const LOGGED_CALLS = 1500;
const JSON_TYPE = { "content-type": "application/json" };
const EXPANDING = gzipSync(JSON.stringify({ text: "x".repeat(BYTES) }));
const ignore = () => undefined;

const inTime = (work) => Promise.race([work, sleep(PATIENCE_MS, "lost", { ref: false })]);
const nameOf = ({ statusCode, status = statusCode, headers }) => (status === 200 ? "OK" : headers["trpc-ret"]);
const countOf = (outcomes, name) => outcomes.filter((each) => each === name).length;
const unexpected = (outcomes, allowed) => outcomes.filter((each) => !allowed.includes(each));

async function expandingBodies({ port }, backends) {
  const headers = { ...JSON_TYPE, "content-encoding": "gzip" };
  const calls = Array.from({ length: CALLS }, () =>
    inTime(send(port, `/trpc${PROBE}/Sleep`, { body: EXPANDING, headers }).then(nameOf, String)),
  );
  let seen = 0;
  await sleep(STALL_MS);
  const waking = setInterval(() => {
    seen += backends.sleepers.length;
    backends.wake();
  }, 50);
  const outcomes = await Promise.all(calls);
  clearInterval(waking);
  const wrong = unexpected(outcomes, ["OK", "22", "124"]);
  return seen > CALLS - countOf(outcomes, "22") ? [...wrong, "a call was sent, and its error denies it"] : wrong;
}

/** Once it is read after all, a reply is whole, or refused, or plainly cut. */
async function stalledReaders({ port }) {
  const call = () =>
    new Promise((resolve) => {
      const read = async (response) => {
        await sleep(STALL_MS, response.on("error", ignore));
        const body = await buffer(response).catch(ignore);
        if (body === undefined) resolve("cut");
        else
          resolve(response.statusCode === 200 && JSON.parse(body).text.length !== BYTES ? "short" : nameOf(response));
      };
      const options = { port, host: "127.0.0.1", method: "POST", path: `/grpc${PROBE}/Echo`, headers: JSON_TYPE };
      request({ ...options, agent: false }, read)
        .on("error", (error) => resolve(String(error)))
        .end(JSON.stringify({ count: BYTES }));
    });
  const outcomes = await Promise.all(Array.from({ length: CALLS }, () => inTime(call())));
  return unexpected(outcomes, ["OK", "22", "124", "cut"]);
}

/** These never read at all, and hang up. What they leave behind shows when the gateway is at rest. */
async function deafCallers({ ports }) {
  const names = ["unread replies on one tRPC connection", "unread replies on one HTTP/2 connection", "unread events"];
  for (const name of names) {
    const connections = LOADS[name](ports, CALLS / 2, BYTES);
    await sleep(STALL_MS);
    for (const each of connections) each.destroy();
  }
  return [];
}

/** The calls must be answered in order. The streams behind them are abandoned. */
async function pipelining({ port }) {
  const counts = Array.from({ length: PIPELINED }, (_, index) => index + 1);
  const requests = counts.map((count) => {
    const body = JSON.stringify({ count });
    return httpHead("POST", `/steady-trpc${PROBE}/Echo`, { ...JSON_TYPE, "content-length": body.length }) + body;
  });
  const stream = httpHead("GET", `/trpc${STREAMS}/Count?count=1000`, { accept: "text/event-stream" });
  const socket = connect(port, "127.0.0.1").on("error", ignore);
  socket.write(requests.join("") + stream.repeat(PIPELINED));
  let text = "";
  await inTime(
    new Promise((resolve) => {
      socket.on("close", resolve).on("data", (chunk) => {
        text += chunk;
        if (text.includes("data: ")) resolve();
      });
    }),
  );
  socket.destroy();
  const answered = text.split("data: ")[0].match(/(?<="count":)\d+/g) ?? [];
  return answered.join() === counts.join() ? [] : [`${answered.length} calls were answered, or not in order`];
}

/** Calls must go on while nobody reads the gateway's output. */
async function blockedLog({ port, child }) {
  const agent = new Agent({ keepAlive: true, maxSockets: 16 });
  child.stdout.pause();
  const calls = Array.from({ length: LOGGED_CALLS }, () => send(port, "/nowhere", { agent }).catch(ignore));
  const outcome = await inTime(Promise.all(calls));
  child.stdout.resume();
  agent.destroy();
  return outcome === "lost" ? ["calls waited for the log"] : [];
}

export const HEAVY_CALLERS = {
  "expanding bodies": expandingBodies,
  "stalled readers": stalledReaders,
  "callers that never read": deafCallers,
  pipelining,
  "a blocked log": blockedLog,
};
