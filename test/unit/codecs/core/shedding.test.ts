import { afterEach, beforeEach, describe, expect, test, vi } from "vitest";
import { Shedder, shedder } from "../../../../codecs/core/shedding.ts";
import { ReadAhead } from "../../../../codecs/transport/net/read-ahead.ts";

/** The process's two clocks, and the immediates of its event loop. */
let machine;

beforeEach(() => {
  const { user, system } = process.cpuUsage();
  machine = { wall: Math.ceil(performance.now()), cpu: Math.ceil((user + system) / 1000), share: 1, immediates: [] };
  vi.spyOn(performance, "now").mockImplementation(() => machine.wall);
  vi.spyOn(process, "cpuUsage").mockImplementation(() => ({ user: machine.cpu * 1000, system: 0 }));
  vi.stubGlobal("setImmediate", (run) => machine.immediates.push(run));
  shedder.now();
});

afterEach(() => {
  while (machine.immediates.length > 0) endTurn();
  vi.unstubAllGlobals();
  vi.restoreAllMocks();
  shedder.now();
});

/** `share` is how much of a core the process gets. */
function work(ms) {
  machine.cpu += ms;
  machine.wall += ms / machine.share;
}

function endTurn() {
  for (const run of machine.immediates.splice(0)) run();
}

describe("calls on many connections", () => {
  /** Each turn reads this many calls, of which serving takes 1 ms and refusing 1/64. Gives the refusals of each. */
  function turns(callsByTurn, limitMs, between = () => undefined) {
    const own = new Shedder();
    return callsByTurn.map((calls) => {
      let refused = 0;
      for (let call = 0; call < calls; call++) {
        const isShed = own.shedsNow(limitMs);
        if (isShed) refused++;
        work(isShed ? 1 / 64 : 1);
        between(call);
      }
      endTurn();
      return refused;
    });
  }

  test("are refused past a quarter of their time limit, once the backlog has stood for all of it", () => {
    const [first, second, ...rest] = turns(Array(10).fill(400), 1000);
    expect([first, second]).toEqual([0, 0]);
    expect(rest.slice(1)).toEqual(Array(7).fill(150));
  });

  test("are served again as soon as a turn is short", () =>
    expect(turns([600, 600, 10, 400], 500).map(Boolean)).toEqual([false, true, false, false]));

  test("are all served in a burst of four seconds, if they have no deadline", () =>
    expect(turns([1000, 1000, 1000, 1000, 5, 4000], 0)).toEqual(Array(6).fill(0)));

  test("are all served by a process that is paused in every turn, or gets a twentieth of a core", () => {
    const pause = (call) => Object.assign(machine, { wall: machine.wall + (call === 40 ? 3000 : 0) });
    expect(turns(Array(20).fill(100), 500, pause)).toEqual(Array(20).fill(0));
    machine.share = 0.05;
    expect(turns(Array(20).fill(100), 500)).toEqual(Array(20).fill(0));
  });
});

describe("a backlog on one connection", () => {
  // Only a part of its memory, or the queue would free that.
  const CHUNK = Buffer.alloc((1 << 16) + 1).subarray(1);

  /** Serving a chunk takes 1 ms, and refusing it 0.05. */
  function connection(limitMs) {
    const reader = { isBlocked: false, served: 0, refused: 0, longestWaitMs: 0 };
    const queue = new ReadAhead(reader);
    reader.take = () => {
      const isShed = shedder.sheds(queue.waitedMs, queue.behindMs, limitMs);
      if (!isShed) reader.longestWaitMs = Math.max(reader.longestWaitMs, queue.waitedMs);
      reader[isShed ? "refused" : "served"]++;
      work(isShed ? 0.05 : 1);
    };
    return Object.assign(reader, { queue });
  }

  /** Chunks arrive at `perMs`, after a first `burst`, and a turn reads up to 32 of them. */
  function offer({ queue }, { perMs, burst = 0, ms }) {
    const start = machine.wall;
    for (let read = 0; machine.wall < start + ms; machine.wall += 0.01) {
      for (let count = 0; count < 32 && read < burst + (machine.wall - start) * perMs && !queue.isFull; count++, read++)
        queue.push(CHUNK);
      endTurn();
    }
  }

  test("at three times the capacity is cut to what can be served in time", () => {
    const caller = connection(500);
    offer(caller, { perMs: 3, ms: 3000 });
    Object.assign(caller, { served: 0, longestWaitMs: 0 });
    offer(caller, { perMs: 3, ms: 1000 });
    expect(caller.served).toBeGreaterThan(850);
    expect(caller.longestWaitMs).toBeLessThanOrEqual(125);
  });

  test("is served whole if it drains, as after a pause, and holds no more than 32 MiB meanwhile", () => {
    const caller = connection(0);
    offer(caller, { perMs: 0.2, burst: 3000, ms: 5000 });
    expect([caller.refused, caller.queue.isEmpty]).toEqual([0, true]);
    expect(caller.longestWaitMs).toBeGreaterThan(400);
    expect(caller.longestWaitMs).toBeLessThan(520);
  });

  test("does not hold up another connection's", () => {
    const [flood, other] = [connection(0), connection(0)];
    offer(flood, { perMs: 0, burst: 300, ms: 30 });
    offer(other, { perMs: 0, burst: 5, ms: 15 });
    expect([other.served, flood.queue.isEmpty]).toEqual([5, false]);
  });

  test("that waits for its caller or a backend is not the gateway's", () => {
    const caller = connection(500);
    offer(caller, { perMs: 0, burst: 300, ms: 30 });
    caller.isBlocked = true;
    endTurn();
    work(10_000);
    caller.isBlocked = false;
    caller.queue.resume();
    offer(caller, { perMs: 0, ms: 400 });
    expect(caller).toMatchObject({ served: 300, refused: 0 });
  });
});
