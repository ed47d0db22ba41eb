import { BridgeError, Code, Lifetime, messageOf } from "../../../codecs/core/index.ts";
import { andThen, type Eventually } from "../../../codecs/util/index.ts";
import type { Answer } from "../../api/plugin.ts";
import { inRequestScope } from "../../log/request-scope.ts";
import type { Step } from "../../plugins/engine/step.ts";
import type { CallContext, Outcome } from "../context.ts";
import type { Phase, RouteParts } from "../phase.ts";
import { responseOfAnswer } from "../plugins/answer.ts";
import { PluginRequest } from "../plugins/request.ts";
import { PluginResponse } from "../plugins/response.ts";

/**
 * Runs each plugin's `before` on the way down, and on the way up the `after` of those that let the call pass, in
 * reverse. A hook that throws fails its own call. A chain whose hooks return no promise makes none.
 */
export function runPlugins({ plugins, lookup }: RouteParts): Phase | undefined {
  if (plugins.length === 0) return undefined;
  return {
    name: "runPlugins",
    request(context: CallContext): Eventually<Outcome | undefined> {
      context.pluginRequest = new PluginRequest(context, lookup);
      return goDown(plugins, context.pluginRequest);
    },
    response({ pluginRequest: request, outcome }: CallContext): Eventually<Outcome | undefined> {
      if (request === undefined || outcome === undefined) return undefined;
      return goUp(plugins, request, request.answer ?? new PluginResponse(outcome, request.context));
    },
  };
}

function goDown(steps: readonly Step[], request: PluginRequest): Eventually<Outcome | undefined> {
  for (let step = steps[request.passed]; step !== undefined; step = steps[++request.passed]) {
    const answer = guarded(before, step, request, undefined);
    if (answer instanceof Promise) {
      return answer.then((given) => {
        if (given !== undefined) return request.endWith(given);
        request.passed++;
        return goDown(steps, request);
      });
    }
    if (answer !== undefined) return request.endWith(answer);
  }
  return undefined;
}

function goUp(steps: readonly Step[], request: PluginRequest, first: PluginResponse): Eventually<Outcome> {
  let response = first;
  while (request.passed > 0) {
    const step = steps[--request.passed];
    if (step?.hooks.after === undefined) continue;
    const failed = guarded(after, step, request, response);
    if (failed instanceof Promise) return failed.then((given) => goUp(steps, request, given ?? response));
    response = failed ?? response;
  }
  return response.finish();
}

/** A hook gives a response only to put it in the place of the backend's. */
type HookResult = Eventually<PluginResponse | undefined>;

function before(step: Step, request: PluginRequest): HookResult {
  const { needsRequestBody: needs } = step.hooks;
  if (needs === "form" ? request.hasForm() : typeof needs === "function" ? needs(request) : needs)
    return request.bufferBody().then(() => callBefore(step, request));
  return callBefore(step, request);
}

function callBefore(step: Step, request: PluginRequest): HookResult {
  const { requestId } = request.context;
  const answer =
    requestId === undefined
      ? step.hooks.before?.(request)
      : inRequestScope(requestId, !step.isBuiltIn, () => step.hooks.before?.(request));
  if (!(answer instanceof Promise)) return takeAnswer(answer, step, request);
  return inTime(answer, step, request.context).then((given) => takeAnswer(given, step, request));
}

function takeAnswer(answer: Answer | undefined, { hooks }: Step, request: PluginRequest): HookResult {
  if (answer) return responseOfAnswer(answer, request.context);
  if (hooks.needsReplyBody) request.askForReadableReply();
  return request.hasNewBody ? request.commitBody() : undefined;
}

function after(step: Step, request: PluginRequest, response: PluginResponse): HookResult {
  const { needsReplyBody: needs } = step.hooks;
  if (typeof needs === "function" ? needs(request, response) : needs)
    return response.bufferBody().then(() => callAfter(step, request, response));
  return callAfter(step, request, response);
}

function callAfter(step: Step, request: PluginRequest, response: PluginResponse): HookResult {
  const { requestId } = request.context;
  const result =
    requestId === undefined
      ? step.hooks.after?.(request, response)
      : inRequestScope(requestId, !step.isBuiltIn, () => step.hooks.after?.(request, response));
  // An `after` hook must run to its end even for a call that has been aborted.
  const done = result instanceof Promise ? inTime(result, step, undefined) : undefined;
  return andThen(done, () => (response.hasNewBody ? response.commitBody() : undefined));
}

/** Turns whatever a hook throws, now or later, into the call's failure. */
function guarded<Given>(
  hook: (step: Step, request: PluginRequest, given: Given) => HookResult,
  step: Step,
  request: PluginRequest,
  given: Given,
): HookResult {
  try {
    const result = hook(step, request, given);
    return result instanceof Promise ? result.catch((thrown) => failureOf(thrown, step, request.context)) : result;
  } catch (thrown) {
    return failureOf(thrown, step, request.context);
  }
}

/** With a context, the wait also ends with its call, and at its listener's time limit. */
async function inTime<Value>(
  pending: Promise<Value>,
  { timeoutMs }: Step,
  context: CallContext | undefined,
): Promise<Value> {
  const wait = new Lifetime();
  wait.limit(timeoutMs, Code.ServerTimeout);
  wait.limit(context?.listener.timeoutMs ?? 0, Code.ServerTimeout);
  context?.lifetime.onAbort(wait);
  try {
    return await new Promise<Value>((resolve, reject) => {
      wait.onAbort({ abort: reject });
      pending.then(resolve, reject);
    });
  } finally {
    wait.finish();
  }
}

function failureOf(thrown: unknown, { name }: Step, context: CallContext): PluginResponse {
  const error =
    thrown instanceof BridgeError
      ? thrown.with({ privateDetail: thrown.options.privateDetail ?? `in the plugin ${name}` })
      : new BridgeError(Code.Internal, `the plugin ${name} failed`, {
          fault: "gateway",
          privateDetail: messageOf(thrown),
          cause: thrown,
        });
  // The log phase reports one failure, so a hook's must neither hide an earlier one nor come too late for it.
  const unlogged = context.hasEnded ? thrown !== context.lifetime.reason && error : context.failure;
  if (unlogged) context.services.failures.record(context, unlogged);
  context.failure = error;
  return new PluginResponse(error, context);
}
