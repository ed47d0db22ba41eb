import type { Call, Reply } from "../../codecs/call.ts";
import { BridgeError, messageOf } from "../../codecs/error.ts";
import { Lifetime } from "../../codecs/lifetime.ts";
import type { Hooks } from "../../codecs/plugin.ts";
import { Code } from "../../codecs/status.ts";
import { outcomeOfAnswer } from "./answer.ts";
import { Outcome } from "./outcome.ts";
import type { Surroundings } from "./surroundings.ts";
import { Visit } from "./visit.ts";

/** One plugin of a chain. */
export interface Step {
  readonly name: string;
  readonly hooks: Hooks;
  readonly timeoutMs: number;
}

/** Takes a call through `before` of each step, to the backend, and back through `after`. It awaits only true promises. */
export async function runChain(
  steps: readonly Step[],
  call: Call,
  originalPath: string,
  around: Surroundings,
): Promise<Reply> {
  const visit = new Visit(call, originalPath, around);
  let outcome: Outcome | undefined;
  let passed = 0;
  for (const step of steps) {
    const { hooks } = step;
    try {
      const { needsRequestBody: needs } = hooks;
      if (needs === "form" ? visit.hasForm() : typeof needs === "function" ? needs(visit) : needs)
        await visit.holdBody();
      const pending = hooks.before?.(visit);
      const answer = pending instanceof Promise ? await inTime(pending, step, visit) : pending;
      if (answer) outcome = reported(await outcomeOfAnswer(answer, visit), visit);
      else if (visit.hasNewBody) await visit.commitBody();
      if (hooks.needsReplyBody) visit.askForReadableReply();
    } catch (thrown) {
      outcome = failed(thrown, step, visit);
    }
    if (outcome !== undefined) break;
    passed++;
  }
  if (outcome === undefined) {
    const startedAt = performance.now();
    let result: Reply | BridgeError;
    try {
      result = await around.serve(visit.call, originalPath);
    } catch (thrown) {
      result = BridgeError.from(thrown);
    }
    call.upstreamMs ||= performance.now() - startedAt;
    outcome = new Outcome(result, visit);
  }
  for (let step = steps[--passed]; step !== undefined; step = steps[--passed]) {
    const { hooks } = step;
    if (hooks.after === undefined) continue;
    try {
      const { needsReplyBody: needs } = hooks;
      if (typeof needs === "function" ? needs(visit, outcome) : needs) await outcome.holdBody();
      const pending = hooks.after(visit, outcome);
      if (pending instanceof Promise) await inTime(pending, step, undefined);
      if (outcome.hasNewBody) await outcome.commitBody();
    } catch (thrown) {
      outcome = failed(thrown, step, visit);
    }
  }
  // A failure that is now a response does not look like one to the front, so what still works for the call is stopped here.
  if (outcome.failure !== undefined && call.capabilities?.plainHttp) call.lifetime.abort(outcome.failure);
  return outcome.finish();
}

/** With a visit, the wait also ends with its call. An `after` hook must still run for a call that has ended. */
async function inTime<Value>(pending: Promise<Value>, { timeoutMs }: Step, visit: Visit | undefined): Promise<Value> {
  const wait = new Lifetime();
  wait.limit(timeoutMs, Code.ServerTimeout);
  wait.limit(visit?.around.listener.timeoutMs ?? 0, Code.ServerTimeout);
  visit?.call.lifetime.onAbort(wait);
  try {
    return await new Promise<Value>((resolve, reject) => {
      wait.onAbort({ abort: reject });
      pending.then(resolve, reject);
    });
  } finally {
    wait.finish();
  }
}

function failed(thrown: unknown, { name }: Step, visit: Visit): Outcome {
  const error =
    thrown instanceof BridgeError
      ? thrown.with({ privateDetail: thrown.options.privateDetail ?? `in the plugin ${name}` })
      : new BridgeError(Code.Internal, `the plugin ${name} failed`, {
          fault: "gateway",
          privateDetail: messageOf(thrown),
          cause: thrown,
        });
  return reported(new Outcome(error, visit), visit);
}

function reported(outcome: Outcome, { around, call, routedPath }: Visit): Outcome {
  if (outcome.failure !== undefined) around.report(call, routedPath, outcome.failure);
  return outcome;
}
