import { expect, test } from "vitest";
import { httpReply } from "../../../../codecs/core/call.ts";
import { badRequest } from "../../../../codecs/core/error.ts";
import { Admission } from "../../../../src/proxy/admission.ts";
import { CallContext } from "../../../../src/proxy/context.ts";
import { runPhases } from "../../../../src/proxy/pipeline.ts";
import { rpcCall } from "../../../support/proxy.ts";

const OK = httpReply(200, []);
const TIMINGS = { "at once": (hook) => hook, later: (hook) => async (context) => hook(context) };

function run(hooksByName, timing) {
  const trail = [];
  const traced = (word, hook) =>
    timing((context) => {
      trail.push(word);
      return hook?.(context);
    });
  const phases = Object.entries(hooksByName).map(([name, { request, response }]) => ({
    name,
    request: traced(`${name} down`, request),
    response: traced(`${name} up`, response),
  }));
  const context = new CallContext(rpcCall("/a"), {}, { services: { admission: new Admission() }, phases });
  return { trail, replying: runPhases(context) };
}

const fail = (error) => () => {
  throw error;
};

for (const [when, timing] of Object.entries(TIMINGS)) {
  test(`with hooks that end ${when}, a call goes down to the first outcome, and up from there`, async () => {
    const { trail, replying } = run({ a: {}, b: { request: () => OK }, c: {} }, timing);
    expect(await replying).toBe(OK);
    expect(trail).toEqual(["a down", "b down", "b up", "a up"]);
  });

  test(`a failure thrown ${when} comes up the same way, and a phase above may replace it`, async () => {
    const [first, second] = [badRequest("first"), badRequest("second")];
    const replace = ({ outcome }) => (outcome === first ? second : undefined);
    const { trail, replying } = run({ a: { response: replace }, b: { request: fail(first) }, c: {} }, timing);
    await expect(replying).rejects.toBe(second);
    expect(trail).toEqual(["a down", "b down", "b up", "a up"]);
  });

  test(`a defect met ${when} on the way up is an internal error, which the phases above still see`, async () => {
    const { trail, replying } = run({ a: {}, b: { response: fail(new TypeError("oops")), request: () => OK } }, timing);
    await expect(replying).rejects.toMatchObject({ message: "internal error", fullMessage: "internal error (oops)" });
    expect(trail.at(-1)).toBe("a up");
  });
}

test("phases that do not wait are all run before the front gets its promise", () => {
  expect(run({ a: {}, b: { request: () => OK } }, TIMINGS["at once"]).trail).toHaveLength(4);
});

test("a list that gives no outcome fails the call", async () => {
  await expect(run({ a: {} }, TIMINGS.later).replying).rejects.toMatchObject({ fault: "gateway" });
});
