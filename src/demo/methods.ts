import { BridgeError } from "../../codecs/error.ts";
import type { Answer, Implementation, Invocation } from "./service.ts";

/** The methods of proto/demo, by name. */
export const DEMO_METHODS: ReadonlyMap<string, Implementation> = new Map<string, Implementation>([
  ["Echo", echo],
  ["EchoOrder", echo],
  ["Fail", fail],
  ["Sleep", sleep],
  ["Inspect", inspect],
  ["SayHello", sayHello],
]);

function echo(): Answer {
  return {};
}

function fail({ fields }: Invocation): Answer {
  const { code = 0, message = "", framework = false } = fields();
  if (code === 0) return { fields: {} };
  throw new BridgeError(Number(code), String(message), { fault: "backend", business: !framework });
}

function sleep({ call, fields }: Invocation): Promise<Answer> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(resolve, Math.max(0, Number(fields().count ?? 0)), {});
    call.lifetime.onAbort({
      abort(reason: BridgeError): void {
        clearTimeout(timer);
        reject(reason);
      },
    });
  });
}

function inspect({ call, received }: Invocation): Answer {
  const { caller, callee, flags, metadata } = call.envelope;
  return {
    fields: {
      caller,
      callee,
      func: call.path,
      timeout_ms: call.lifetime.remainingMs(),
      content_type: received.serializer.trpcId,
      content_encoding: received.compressor?.trpcId ?? 0,
      message_type: flags,
      trans_info: Object.fromEntries([...metadata].map(([key, value]) => [key, value.toString("base64")])),
    },
    metadata: new Map([["seen", Buffer.from("yes")]]),
  };
}

function sayHello({ fields }: Invocation): Answer {
  return { fields: { greeting: `Hello, ${fields().name ?? "world"}!` } };
}
