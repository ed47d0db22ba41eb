// Plugins that show the tests what the model does.
const mark = (name) => ({
  name,
  create: ({ as = name }) => ({
    before: (call) => call.headers.append("x-trail", as),
    after: (_, reply) => reply.headers.append("x-trail", as),
  }),
});

const FAULTS = {
  throws() {
    throw new Error("a secret cause");
  },
  rejects: () => Promise.reject("not even an error"),
  hangs: () => new Promise(() => undefined),
  "answers nonsense": () => ({ status: 99 }),
};

const edit = (message, change) => {
  if (message.bodyType === "application/json")
    message.body = Buffer.from(JSON.stringify(change(JSON.parse(message.body))));
};

export default {
  plugins: [
    ...["a", "b", "c"].map(mark),
    {
      name: "faulty",
      create: () => ({
        before: (call) => FAULTS[call.headers.get("x-before")]?.(),
        after: (call) => FAULTS[call.headers.get("x-after")]?.(),
      }),
    },
    {
      name: "door",
      create: () => ({
        before(call) {
          const wish = call.headers.get("x-case");
          if (wish === "refuse") return { status: 403, error: { message: "no" } };
          return wish === "answer" ? { body: '{"text":"mine"}' } : undefined;
        },
      }),
    },
    {
      name: "shout",
      create: () => ({
        needsRequestBody: true,
        needsReplyBody: true,
        before: (call) => edit(call, (note) => ({ ...note, text: `${note.text}?` })),
        after: (_, reply) => reply.error ?? edit(reply, (note) => ({ ...note, text: note.text?.toUpperCase() })),
      }),
    },
    {
      name: "set",
      create: ({ name, value }) => ({
        before: (call) => call.headers.set(name, value),
        after: (_, reply) => reply.headers.set(name, value),
      }),
    },
    {
      name: "relay",
      create: ({ to, within = 5000 }) => ({
        needsRequestBody: true,
        async before(call) {
          const { status, body } = await call.send({ path: to ?? `${call.path}x`, timeoutMs: Number(within) });
          return { status, body, headers: { "content-type": "application/json" } };
        },
      }),
    },
    {
      name: "facts",
      create: (_, { localIp, scope }) => ({
        needsRequestBody: "form",
        after(call, reply) {
          const { httpVersion, upstream } = call;
          const facts = { localIp, scope, httpVersion, upstream, user: call.parameter("user") };
          reply.headers.set("x-facts", JSON.stringify(facts));
        },
      }),
    },
    {
      name: "count",
      create(_, setup) {
        const counter = setup.keep("counter", () => ({ calls: 0 }));
        return { after: (_, reply) => reply.headers.set("x-count", String(++counter().calls)) };
      },
    },
  ],
};
