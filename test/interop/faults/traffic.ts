// Makes mixed calls through a rig, and judges how each one ends.
import { isDeepStrictEqual } from "node:util";
import { CALLERS } from "../../support/fleet-callers.ts";
import { PROBE, STREAMS } from "../../support/gateway.ts";
import { connectCallers } from "./callers.ts";
import { PROTOCOLS } from "./echo.ts";
import { SHAKY_MS, seeded } from "./rig.ts";

const STEADY_MS = 25_000;
/** A call that is still open this long after its deadline has been lost. */
const LOST_AFTER_MS = 20_000;
/** These open a connection for each call, so they make one call in twenty. */
const DEAR_CALLERS = ["WebSocket, JSON", "WebSocket, protobuf", "gRPC-Web text"];
/** The codes that tell a caller that no backend has seen its call. */
const UNSENT = [22, 111, 131];
const LOST_BACKEND = ["UNAVAILABLE", "INTERNAL"];

export class Traffic {
  /** Of the calls so far, by how they ended. */
  tally = {};
  complaints = [];
  #rig;
  #random = seeded(Number(process.env.PROPERTY_SEED ?? 1) + 1);
  #callers;
  #lastId = 100;
  #unsent = [];

  constructor(rig) {
    this.#rig = rig;
  }

  /** One call, chosen at random. With `isCalm` no harm is being done, so it must succeed on any backend. */
  async call(isCalm = false) {
    const { ports } = this.#rig.gateway;
    this.#callers ??= connectCallers(ports, (text) => this.complaints.push(text));
    const plan = this.#plan(isCalm);
    const { caller, timeoutMs, cancels } = plan;
    const controller = new AbortController();
    const timers = cancels ? [setTimeout(() => controller.abort(), this.#random(20))] : [];
    const lost = new Promise((resolve) =>
      timers.push(setTimeout(resolve, timeoutMs + LOST_AFTER_MS, { notes: [], status: "lost" })),
    );
    const start = performance.now();
    const make = this.#callers[caller]?.call ?? CALLERS[caller][0];
    const outcome = await Promise.race([make({ ...plan, port: ports[0], signal: controller.signal }), lost]);
    for (const timer of timers) clearTimeout(timer);
    const name = `${plan.isShaky ? "shaky" : "steady"} ${outcome.status}`;
    this.tally[name] = (this.tally[name] ?? 0) + 1;
    if (UNSENT.includes(outcome.code)) this.#unsent.push(plan.id);
    if (!isTruthful(plan, outcome, performance.now() - start))
      this.complaints.push(
        `call ${plan.id} by ${caller} to ${plan.path}: ${JSON.stringify(outcome).replace(/x{9,}/g, "…")}`,
      );
  }

  /** `count` calls, `width` at a time. */
  async calls(count, width, isCalm = false) {
    let left = count;
    const work = async () => {
      while (left-- > 0) await this.call(isCalm);
    };
    await Promise.all(Array.from({ length: width }, work));
  }

  /** Closes the callers' connections, and holds what callers were told against what the taps saw. */
  hangUp() {
    for (const { close } of Object.values(this.#callers ?? {})) close();
    this.#callers = undefined;
    const { arrivals } = this.#rig;
    for (const id of this.#unsent.splice(0))
      if (arrivals[id] > 0) this.complaints.push(`call ${id} was sent, and its error denies it`);
    const twice = arrivals.findIndex((count) => count > 1);
    if (twice >= 0) this.complaints.push(`call ${twice} was sent twice`);
  }

  #plan(isCalm) {
    const random = this.#random;
    const pick = (list) => list[random(list.length)];
    const id = ++this.#lastId;
    const protocol = pick(PROTOCOLS);
    const isRpc = protocol !== "fasthttp";
    const isDear = isRpc && random(13) === 0;
    const caller = pick(isDear ? DEAR_CALLERS : ["JSON", "gRPC", "tRPC"]);
    const isStream = isDear || (isRpc && random(8) === 0);
    const backend = pick(["steady", "shaky"]);
    const isShaky = backend === "shaky" && !isCalm;
    const fails = isRpc && !isStream && random(20) === 0;
    const padding = isDear ? 0 : random(100) === 0 ? 40_000 : random(300);
    const first = { text: `${fails ? "fail " : ""}call-${id}.${"x".repeat(padding)}`, count: id };
    return {
      id,
      caller,
      isShaky,
      fails,
      // In a relayed response, nothing can tell of a failure after the head.
      isRelayed: !isRpc && caller === "JSON",
      cancels: caller !== "tRPC" && !isDear && random(200) === 0,
      timeoutMs: isShaky ? SHAKY_MS : STEADY_MS,
      path: `/${backend}-${protocol}${isStream ? `${STREAMS}/Chat` : `${PROBE}/Echo`}`,
      notes: isStream ? [first, { text: "second", count: id }, { text: "third", count: id }] : [first],
    };
  }
}

function isTruthful({ notes, fails, cancels, isShaky, isRelayed, timeoutMs }, outcome, elapsedMs) {
  const { status, message } = outcome;
  if (!isDeepStrictEqual(outcome.notes, notes.slice(0, outcome.notes.length))) return false;
  if (status === "OK") return !fails && outcome.notes.length === notes.length;
  if (status === "UNAUTHENTICATED") return fails && notes[0].text.startsWith(message);
  if (status === "CANCELLED") return cancels;
  if (status === "DEADLINE_EXCEEDED") return isShaky && elapsedMs > timeoutMs - 5;
  // A backend that has slowed down is sent fewer calls.
  if (status === "RESOURCE_EXHAUSTED") return isShaky && (outcome.code ?? 22) === 22;
  return isShaky && (LOST_BACKEND.includes(status) || (status === "cut" && isRelayed));
}
