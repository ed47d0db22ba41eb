// HTTP/2 loads on loopback. h2load makes them, since it costs a fraction of what any server here does.
import { execFile } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { connect } from "node:http2";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { promisify } from "node:util";
import { folderWith } from "../support/files.ts";

const CONNECTIONS = 16;
/** A round is a count of calls, so that every server pays for the handshakes at the same share. */
const CALLS_PER_SECOND_OF_ROUND = 20_000;
/** At a fixed rate, connections open this far apart, so that their calls do not come in bursts. */
const STAGGER_MS = 9;
/** Until then the handshakes of some connections hold up the calls of others. */
const SETTLE_MS = 250;
const ROUND_TIMEOUT_MS = 120_000;

/**
 * A POST of `body`, over TLS if there is a `ca`. The first reply from each port must pass `isRight(body, fields)`.
 * The others must have status 200 and the same length, which no error of gRPC or gRPC-Web has.
 */
export function http2Request({ path, headers, body, ca, isRight }) {
  const folder = folderWith({ body });
  const lengths = new Map();
  const originOf = (port) => `${ca ? "https" : "http"}://127.0.0.1:${port}`;

  async function checkedLength(port) {
    const session = connect(originOf(port), { ca });
    const stream = session.request({ ":method": "POST", ":path": path, "content-length": body.length, ...headers });
    const fields = {};
    stream.on("trailers", (trailers) => Object.assign(fields, trailers)).end(body);
    Object.assign(fields, (await once(stream, "response"))[0]);
    const reply = await buffer(stream);
    session.close();
    if (fields[":status"] !== 200 || !isRight(reply, fields))
      throw new Error(`a wrong reply: ${JSON.stringify(fields)} ${reply.subarray(0, 500)}`);
    return reply.length;
  }

  /** Gives each call's start and latency, in milliseconds. */
  return async (port, callsEach, flags) => {
    if (!lengths.has(port)) lengths.set(port, await checkedLength(port));
    const calls = CONNECTIONS * Math.ceil(callsEach);
    const log = join(folderWith(), "calls.tsv");
    const args = [
      ...["--clients", CONNECTIONS, "--requests", calls, "--data", join(folder, "body"), "--log-file", log, ...flags],
      ...Object.entries(headers).flatMap(([name, value]) => ["--header", `${name}: ${value}`]),
      originOf(port) + path,
    ];
    const { stdout } = await promisify(execFile)("h2load", args, { timeout: ROUND_TIMEOUT_MS });
    const expected = [` ${calls} succeeded,`, `codes: ${calls} 2xx,`, `(${calls * lengths.get(port)}) data`];
    if (!expected.every((text) => stdout.includes(text)))
      throw new Error(`not all of${expected.join(" ")}:\n${stdout}`);
    return Array.from(readFileSync(log, "latin1").matchAll(/^(\d+)\t\d+\t(\d+)/gm), ([, start, latency]) => ({
      start: start / 1000,
      latency: latency / 1000,
    }));
  };
}

function summary(calls, timed = calls) {
  const first = calls.reduce((least, { start }) => Math.min(least, start), Infinity);
  const last = calls.at(-1);
  return {
    calls: calls.length,
    milliseconds: last.start + last.latency - first,
    latencies: timed.map(({ latency }) => latency),
  };
}

/** Options for `measureServers`: each connection keeps `streams` calls in flight. */
export const saturating = (streams) => ({
  warmUpRounds: 3,
  apply: async (request, port, seconds) =>
    summary(
      await request(port, (seconds * CALLS_PER_SECOND_OF_ROUND) / CONNECTIONS, ["--max-concurrent-streams", streams]),
    ),
});

/** Options for `measureServers`: `rate` calls a second whatever the replies do, in rounds four times as long. */
export const atRate = (rate) => ({
  warmUpRounds: 3,
  warmUp: saturating(1).apply,
  async apply(request, port, seconds) {
    const each = rate / CONNECTIONS;
    const flags = ["--rps", each, "--max-concurrent-streams", 100, "--rate", 1, "--rate-period", `${STAGGER_MS}ms`];
    const calls = await request(port, each * (4 * seconds + SETTLE_MS / 1000), flags);
    return summary(
      calls,
      calls.filter(({ start }) => start > calls[0].start + SETTLE_MS),
    );
  },
});
