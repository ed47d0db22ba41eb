/**
 * Calls of the demo's methods through a generated client, with what each must give. Each function uses nothing
 * but its arguments, so that it can be sent to a browser as text.
 */

const note = (count, text = "") => ({ text, count });

export const CALLS = [
  ["a unary call", ({ probe }) => probe.echo({ text: "中 \n😀", count: 2 }), note(2, "中 \n😀")],
  [
    "values that JSON lacks",
    async ({ probe }) => {
      const items = [{ unit_price: Number.NaN, title: "NaN" }, { unit_price: Number.NEGATIVE_INFINITY }];
      const order = await probe.echoOrder({ order_id: 2n ** 63n - 1n, signature: new Uint8Array([0, 255]), items });
      return [order.order_id, order.signature, order.items[0].title, ...order.items.map((item) => item.unit_price)];
    },
    ["9223372036854775807", "AP8=", "NaN", Number.NaN, Number.NEGATIVE_INFINITY],
  ],
  [
    "a business error",
    ({ probe }, { RpcError }) =>
      probe
        .fail({ code: 10001, message: "缺货" })
        .catch((error) => [error instanceof RpcError, error.message, { ...error }]),
    [true, "缺货", { name: "RpcError", code: 10001, status: "UNKNOWN", details: [], business: true, httpStatus: 500 }],
  ],
  [
    "headers both ways",
    async ({ probe }) => {
      let sent;
      const onHeaders = (headers) => {
        sent = JSON.parse(headers.get("trpc-trans-info"));
      };
      const head = await probe.inspect({}, { headers: { "X-User": "me" }, timeoutMs: 20_000, onHeaders });
      return [atob(head.trans_info["x-user"]), head.timeout_ms > 0 && head.timeout_ms <= 20_000, atob(sent.seen)];
    },
    ["me", true, "yes"],
  ],
  [
    "a timeout",
    ({ probe }) => probe.sleep({ count: 20_000 }, { timeoutMs: 50 }).catch(({ status }) => status),
    "DEADLINE_EXCEEDED",
  ],
  [
    "a signal, before and during a call",
    ({ probe }) =>
      Promise.all(
        [AbortSignal.abort(), AbortSignal.timeout(50)].map((signal) =>
          probe.sleep({ count: 20_000 }, { signal }).catch(({ name }) => name),
        ),
      ),
    ["AbortError", "TimeoutError"],
  ],
  [
    "a server stream of large messages",
    async ({ probeStream }) => {
      const seen = [];
      for await (const { text, count } of probeStream.count({ text: "中".repeat(50_000), count: 3 }))
        seen.push([count, text === "中".repeat(50_000)]);
      return seen;
    },
    [1, 2, 3].map((count) => [count, true]),
  ],
  [
    "a server stream that fails midway",
    async ({ probeStream }) => {
      const seen = [];
      try {
        for await (const { count } of probeStream.count({ text: "fail", count: 2 })) seen.push(count);
      } catch ({ name, code }) {
        seen.push(name, code);
      }
      return seen;
    },
    [1, 2, "RpcError", 10002],
  ],
  [
    "a server stream that is aborted",
    async ({ probeStream }) => {
      const controller = new AbortController();
      let last = 0;
      try {
        for await (const { count } of probeStream.count({ count: 2e9 }, { signal: controller.signal })) {
          last = count;
          if (count === 3) controller.abort("enough");
        }
      } catch (reason) {
        return [last, reason];
      }
      return "it ended by itself";
    },
    [3, "enough"],
  ],
  [
    "a client stream from an array, from nothing and from a generator",
    ({ probeStream }) => {
      async function* notes() {
        for (let count = 1; count <= 100; count++) yield { count };
      }
      return Promise.all([[{ text: "a" }, { text: "b" }], [], notes()].map((each) => probeStream.sum(each)));
    },
    [note(0, "ab"), note(0), note(5050)],
  ],
  [
    "a client stream whose source throws",
    ({ probeStream }) => {
      async function* notes() {
        yield { count: 1 };
        throw new RangeError("mine");
      }
      return probeStream.sum(notes()).catch(String);
    },
    "RangeError: mine",
  ],
  [
    "a client stream with a bad message",
    ({ probeStream }) => {
      async function* notes() {
        yield { count: "many" };
      }
      return probeStream.sum(notes()).catch(({ code, status }) => [code, status]);
    },
    [1, "INVALID_ARGUMENT"],
  ],
  [
    "a two-way stream, each request waiting for the last reply",
    async ({ probeStream }) => {
      const seen = [];
      let answered;
      async function* notes() {
        for (const count of [1, 2, 3]) {
          const answer = new Promise((resolve) => {
            answered = resolve;
          });
          yield { count };
          await answer;
        }
      }
      for await (const { count } of probeStream.chat(notes())) answered(seen.push(count));
      return seen;
    },
    [1, 2, 3],
  ],
  [
    "leaving a two-way stream closes its source",
    ({ probeStream }) =>
      new Promise((resolve, reject) => {
        async function* notes() {
          try {
            for (;;) yield await new Promise((later) => setTimeout(later, 1, { count: 1 }));
          } finally {
            resolve("closed");
          }
        }
        (async () => {
          for await (const _ of probeStream.chat(notes())) break;
        })().catch(reject);
      }),
    "closed",
  ],
  [
    "streams whose source stalls are ended by their time limit",
    ({ probeStream }) => {
      const stalled = { [Symbol.asyncIterator]: () => ({ next: () => new Promise(() => undefined) }) };
      const calls = [
        probeStream.sum(stalled, { timeoutMs: 100 }),
        probeStream.chat(stalled, { timeoutMs: 100 })[Symbol.asyncIterator]().next(),
      ];
      return Promise.all(calls.map((call) => call.catch(({ status }) => status)));
    },
    ["DEADLINE_EXCEEDED", "DEADLINE_EXCEEDED"],
  ],
];
