import { afterAll, describe, expect, test } from "vitest";
import { NOTE, ORDER } from "../../support/files.ts";
import { client, demoBackend, exposed, matching, PROBE, route, STREAMS, serveConfig } from "../../support/gateway.ts";
import { splitUnary, trpcClient, unaryFrame, unusedPort } from "../../support/peers.ts";
import { udpPeer } from "./peers.ts";

const port = {};
for (const name of ["echo", "flow", "idle", "few", "each", "late", "closed", "trpc", "nobody"])
  port[name] = await unusedPort();

describe("a udp listener", async () => {
  const echo = await udpPeer((datagram) => [datagram, datagram], afterAll);
  // It answers with the port that it was called from, which tells the flows apart.
  const flow = await udpPeer((_, sender) => [String(sender.port)], afterAll);
  const listener = (name, more = {}) => ({ protocol: "udp", port: port[name], ...more });
  const gateway = await serveConfig(
    {
      listeners: [
        ...["echo", "flow", "late"].map((name) => listener(name)),
        listener("idle", { idletime: 100 }),
        listener("few", { max_cons: 2 }),
        listener("each", { max_cons_per_ip: 1 }),
        { protocol: "tcp", port: port.echo },
      ],
      router: [
        matching({ ports: [port.echo] }, "stream"),
        matching({ ports: [port.echo] }, "echo"),
        matching({ ports: [port.flow, port.idle, port.few, port.each] }, "flow"),
        matching({ ports: [port.late] }, "closed"),
      ],
      client: [
        client("stream", "tcp", port.nobody),
        client("echo", "udp", echo.port),
        client("flow", "udp", flow.port, { target: `dns://localhost:${flow.port}` }),
        client("closed", "udp", port.closed),
      ],
    },
    { whenDone: afterAll },
  );
  const flowOf = async (caller, name) => String(await caller.ask(port[name], "?"));

  test("shares its port with a tcp listener", () =>
    expect(gateway.logs().filter(({ level }) => /warn/i.test(level))).toEqual([]));

  test.each([0, 1, 65_507])("passes a datagram of %i bytes on, and every reply back", async (size) => {
    const [caller, sent] = [await udpPeer(), Buffer.alloc(size, "x")];
    caller.send(port.echo, sent);
    await expect.poll(() => caller.received.map(String), { timeout: 10_000 }).toEqual([String(sent), String(sent)]);
  });

  test("keeps the order of a burst that comes before the backend's socket is open", async () => {
    const [caller, sent] = [await udpPeer(), Array.from({ length: 50 }, (_, index) => String(index))];
    for (const each of sent) caller.send(port.echo, each);
    await expect
      .poll(() => caller.received.map(String), { timeout: 10_000 })
      .toEqual(sent.flatMap((each) => [each, each]));
  });

  test("gives each caller one flow", async () => {
    const [one, other] = [await udpPeer(), await udpPeer()];
    const first = await flowOf(one, "flow");
    expect(await flowOf(other, "flow")).not.toBe(first);
    expect(await flowOf(one, "flow")).toBe(first);
  });

  test("ends a flow that is idle, and frees its socket", async () => {
    const caller = await udpPeer();
    const taken = Number(await flowOf(caller, "idle"));
    await expect.poll(() => udpPeer(undefined, undefined, taken), { timeout: 10_000 }).toBeDefined();
    expect(Number(await flowOf(caller, "idle"))).not.toBe(taken);
  });

  test("makes room by ending the flow that has been silent longest", async () => {
    const [busy, silent, third] = [await udpPeer(), await udpPeer(), await udpPeer()];
    const before = [await flowOf(busy, "few"), await flowOf(silent, "few")];
    await flowOf(busy, "few");
    await flowOf(third, "few");
    expect(await flowOf(busy, "few")).toBe(before[0]);
    expect(await flowOf(silent, "few")).not.toBe(before[1]);
  });

  test("drops the flows of an address that has its share", async () => {
    const [first, second] = [await udpPeer(), await udpPeer()];
    await flowOf(first, "each");
    second.send(port.each, "surplus");
    await flowOf(first, "each");
    await flowOf(first, "each");
    expect(flow.received.map(String)).not.toContain("surplus");
  });

  test("logs a closed port, and reaches the backend once it is there", async () => {
    const caller = await udpPeer();
    caller.send(port.late, "anyone?");
    await expect
      .poll(() => gateway.logs().find(({ code }) => code === 111), { timeout: 10_000 })
      .toMatchObject({ protocol: "udp" });
    await udpPeer(() => ["here"], undefined, port.closed);
    expect(String(await caller.ask(port.late, "now?"))).toBe("here");
  });

  test("lets the gateway stop", async () => expect(await gateway.stop("SIGTERM")).toBe(0));
});

describe("tRPC over UDP", async () => {
  const demo = await demoBackend("trpc", afterAll);
  const response = (head, body) => unaryFrame("ResponseProtocol", head, body);
  const scripted = await udpPeer((datagram) => {
    const { requestId, func } = splitUnary("RequestProtocol", datagram).head;
    const stale = response({ requestId: requestId + 1 }, Buffer.from("stale"));
    return (
      { "/s/stale": [stale, response({ requestId }, Buffer.from("own"))], "/s/garbage": ["nonsense"] }[
        Buffer.from(func)
      ] ?? []
    );
  }, afterAll);
  const overUdp = (name, at, more = {}) => client(name, "trpc", at, { network: "udp", ...more });
  // Its HTTP listener calls its own tRPC listener over UDP, which calls the demo backend over TCP.
  const gateway = await serveConfig(
    {
      listeners: [{}, { protocol: "trpc", network: "tcp,udp", port: port.trpc }],
      router: [route("/udp/", "self", { strip_path: true }), route("/s/", "scripted"), route("/closed", "closed")],
      client: [
        client("demo", "trpc", demo.port, exposed),
        overUdp("self", port.trpc, { proto: exposed.proto }),
        overUdp("scripted", scripted.port),
        overUdp("closed", port.nobody),
      ],
    },
    { whenDone: afterAll },
  );
  const request = (func, head = {}, body = NOTE) =>
    unaryFrame("RequestProtocol", { requestId: 7, func: Buffer.from(func), contentType: 2, ...head }, body);
  const ask = async (frame) => splitUnary("ResponseProtocol", await (await udpPeer()).ask(port.trpc, frame));

  test("one port serves datagrams and connections", async () => {
    expect(await ask(request(`${PROBE}/Echo`))).toMatchObject({ head: { requestId: 7, ret: 0 }, body: NOTE });
    expect((await trpcClient(port.trpc)(`${PROBE}/Echo`, NOTE, { serialization: 2 })).payload.bytes).toEqual(NOTE);
  });

  test("messages, metadata, errors and one-way calls cross in both roles", async () => {
    expect((await gateway.send(`/udp${PROBE}/EchoOrder`, { body: ORDER })).json).toEqual(JSON.parse(ORDER));
    expect((await gateway.send(`/udp${PROBE}/Inspect`, { headers: { "x-a": "b" } })).json.trans_info["x-a"]).toBe(
      "Yg==",
    );
    expect((await gateway.send(`/udp${PROBE}/Fail`, { body: { code: 10001 } })).json.code).toBe(10001);
    expect((await gateway.send(`/udp${PROBE}/Echo`, { headers: { "trpc-call-type": "1" } })).status).toBe(202);
  });

  test("each of 50 calls at once gets its own reply", async () => {
    const counts = Array.from({ length: 50 }, (_, index) => 50 - index);
    const replies = await Promise.all(counts.map((count) => gateway.send(`/udp${PROBE}/Sleep?count=${count}`)));
    expect(replies.map(({ json }) => json.count)).toEqual(counts);
  });

  test.each([
    ["a request too large", `/udp${PROBE}/Echo`, { body: { text: "x".repeat(70_000) } }, 1, "a datagram"],
    ["a stream", `/udp${STREAMS}/Count`, {}, 12, "over UDP"],
    ["a closed port", "/closed", {}, 111, "ECONNREFUSED"],
    ["a reply that is not tRPC", "/s/garbage", {}, 171, "not one unary frame"],
    ["a lost datagram", "/s/lost", { headers: { "trpc-timeout": "50" } }, expect.toBeOneOf([24, 102]), "timed out"],
  ])("%s is named", async (_, path, options, code, cause) => {
    expect((await gateway.send(path, options)).json).toMatchObject({ code, message: expect.stringContaining(cause) });
  });

  test("a reply to another call is passed over", async () => expect((await gateway.send("/s/stale")).text).toBe("own"));

  test("a reply that no datagram holds becomes an error", async () => {
    const items = Buffer.from(JSON.stringify({ items: new Array(5000).fill({}) }));
    const { head } = await ask(request(`${PROBE}/EchoOrder`, {}, items));
    expect([head.ret, String(Buffer.from(head.errorMsg))]).toEqual([
      2,
      expect.stringContaining("a datagram holds 65507"),
    ]);
  });

  test("nothing but a request is answered, so two servers cannot be set to answer each other", async () => {
    const caller = await udpPeer();
    const whole = request("/nowhere");
    for (const each of [
      "",
      "nonsense",
      whole.subarray(0, -1),
      Buffer.concat([whole, whole]),
      response({ requestId: 1, ret: 1 }),
    ])
      caller.send(port.trpc, each);
    await caller.ask(port.trpc, request(`${PROBE}/Echo`, { requestId: 8 }));
    expect(caller.received.map((each) => splitUnary("ResponseProtocol", each).head.requestId)).toEqual([8]);
  });

  test("a call in flight is answered before the gateway stops", async () => {
    const caller = await udpPeer();
    caller.send(port.trpc, request(`${PROBE}/Sleep`, { requestId: 9 }, Buffer.from('{"count":800}')));
    await caller.ask(port.trpc, request(`${PROBE}/Echo`));
    expect(await gateway.stop("SIGTERM")).toBe(0);
    await expect
      .poll(() => caller.received.map((each) => splitUnary("ResponseProtocol", each).head))
      .toContainEqual(expect.objectContaining({ requestId: 9, ret: 0 }));
  });
});
