// A simulation of callers, a gateway's limiter and a backend, on a clock of its own.
import { AdaptiveLimiter } from "../../src/upstream/overload/adaptive-limiter.ts";

const ignore = () => undefined;
export const newLimiter = () => new AdaptiveLimiter("client", { info: ignore, warn: ignore });

/** Events in the order of their times. Nothing here is real time, and the only chance is the seed's. */
export class Simulation {
  now = 1000;
  #events = [];
  #state;

  constructor(seed = 1) {
    this.#state = seed * 2654435761;
  }

  random() {
    this.#state = (Math.imul(this.#state, 1664525) + 1013904223) >>> 0;
    return ((Math.imul(this.#state ^ (this.#state >>> 15), 0x85ebca6b) >>> 0) + 0.5) / 2 ** 32;
  }

  exponential(mean) {
    return -mean * Math.log(this.random());
  }

  after(ms, run) {
    const events = this.#events;
    const event = { at: this.now + ms, run };
    let hole = events.length;
    for (; hole > 0 && events[(hole - 1) >> 1].at > event.at; hole = (hole - 1) >> 1)
      events[hole] = events[(hole - 1) >> 1];
    events[hole] = event;
  }

  /** Calls `send` at random, `rate()` times a second, until `seconds` have passed. */
  offer(rate, send, seconds = Number.POSITIVE_INFINITY) {
    const end = this.now + seconds * 1000;
    const next = () =>
      this.after(this.exponential(1000 / (typeof rate === "function" ? rate() : rate)), () => {
        if (this.now >= end) return;
        send();
        next();
      });
    next();
  }

  run(seconds) {
    const events = this.#events;
    const end = this.now + seconds * 1000;
    while (events[0]?.at <= end) {
      const [{ at, run }, last] = [events[0], events.pop()];
      let hole = 0;
      for (let child = 1; child < events.length; child = 2 * hole + 1) {
        if (events[child + 1]?.at < events[child].at) child++;
        if (events[child].at >= last.at) break;
        [events[hole], hole] = [events[child], child];
      }
      if (events.length > 0) events[hole] = last;
      this.now = at;
      run();
    }
    this.now = end;
  }
}

/** It works on `slots` calls at once. The others queue, whether or not their callers still wait. */
export function simulatedBackend(simulation, slots = Number.POSITIVE_INFINITY) {
  const queue = [];
  let [busy, first] = [0, 0];
  const start = ([workMs, answer]) => {
    busy++;
    simulation.after(workMs, () => {
      busy--;
      answer();
      if (first < queue.length) start(queue[first++]);
    });
  };
  return (workMs, answer) => (busy < slots ? start([workMs, answer]) : queue.push([workMs, answer]));
}

/** One gateway's limiter, driven as the proxy's phases drive it. While the gateway is paused, its events wait. */
export function simulatedGateway(simulation) {
  const limiter = newLimiter();
  let [counts, pausedUntil] = [{}, 0];
  const whenRunning = (run) =>
    simulation.now < pausedUntil ? simulation.after(pausedUntil - simulation.now, run) : run();
  const count = (method, end) => {
    counts[method] ??= { answered: 0, refused: 0, givenUp: 0 };
    counts[method][end]++;
  };
  /** A caller that `hangsUp` tells no deadline, and leaves when it has passed. */
  function call(backend, workMs, { method = "m", deadlineMs = 30_000, hangsUp = false, onEnd } = {}) {
    const load = limiter.loadOf(method);
    if (load.isLimited && limiter.refuses(simulation.now)) return count(method, "refused");
    const sentAt = simulation.now;
    let isOpen = true;
    const end = (how) => () =>
      whenRunning(() => {
        if (!isOpen) return;
        isOpen = false;
        load[how](sentAt, simulation.now, hangsUp ? 30_000 : deadlineMs);
        count(method, how);
        onEnd?.();
      });
    load.started();
    backend(workMs, end("answered"));
    simulation.after(deadlineMs, end("givenUp"));
  }
  return {
    limiter,
    call: (...args) => whenRunning(() => call(...args)),
    pause(ms) {
      pausedUntil = simulation.now + ms;
    },
    /** How the calls of each method have ended since this was last asked. */
    take() {
      const taken = counts;
      counts = {};
      return taken;
    },
  };
}
