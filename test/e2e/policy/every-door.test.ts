import { join } from "node:path";
import { fromBinary, fromJson, toBinary } from "@bufbuild/protobuf";
import fc from "fast-check";
import { afterAll, expect, test } from "vitest";
import { unaryReply } from "../../../codecs/core/call.ts";
import { BridgeError } from "../../../codecs/core/error.ts";
import { message, only } from "../../../codecs/core/payload.ts";
import { protobufSerializer } from "../../../codecs/formats/protobuf/serializer.ts";
import { errorDetailsSchema } from "../../../src/schema/standard.ts";
import { Gateway } from "../../../src/server/gateway.ts";
import { standardRegistry } from "../../../src/server/registry.ts";
import { folderWith } from "../../support/files.ts";
import { configText } from "../../support/gateway.ts";
import { context, LOOPBACK, registry, transportTo } from "../../support/peers.ts";
import { load } from "../../support/schema.ts";
import { knockersAt } from "./knockers.ts";
import { configOf, doorsOf, filled, GUARDS, protoOf, SECRET, scenarios } from "./random-policy.ts";

const RUNS = {
  seed: Number(process.env.PROPERTY_SEED ?? 20261224),
  numRuns: Number(process.env.PROPERTY_RUNS ?? 16),
  endOnFailure: true,
};

const guarded = standardRegistry();
const guard = (name) => ({
  name,
  guards: true,
  create: () => ({
    before: ({ headers }) =>
      headers.get("x-pass")?.includes(name) ? undefined : { status: 401, error: { message: name } },
  }),
});
guarded.add({ plugins: GUARDS.map(guard) });

/** What the backends answer in the scenario at hand, and by each call's `x-case` what they have been sent. */
let script;
const received = new Map();

async function answer(call) {
  const { streams, fails, path } = script.methods.find(({ path, alias }) => [path, alias].includes(call.path));
  received.set(call.envelope.metadata.get("x-case").toString(), { path, bytes: (await call.message()).bytes });
  if (fails)
    throw new BridgeError(999, "failed", {
      fault: "backend",
      metadata: new Map([["grpc-status-details-bin", script.details]]),
    });
  const reply = message(script.binary, protobufSerializer);
  return streams
    ? { kind: "stream", metadata: new Map(), messages: only(reply), trailers: () => new Map() }
    : unaryReply(reply);
}

const ports = {};
for (const protocol of ["trpc", "grpc"]) {
  const limits = {
    maxRequestBytes: 1 << 20,
    maxHeaderBytes: 1 << 16,
    idleMs: 60_000,
    forwardHeaders: [],
    trustedProxies: [],
  };
  const listener = await registry.frontNamed(protocol).listen({ ...limits, address: LOOPBACK }, answer, context);
  afterAll(() => listener.close(0));
  ports[protocol] = listener.address.port;
}

/** The text, and whatever in it is base64, to two levels: details in a trailer hold bytes that JSON has encoded. */
function spellingsOf(text, levels = 2) {
  const decoded =
    levels === 0
      ? []
      : (text.match(/[A-Za-z0-9+/]{12,}/g) ?? []).map((run) => Buffer.from(run, "base64").toString("latin1"));
  return [text, ...decoded.flatMap((each) => spellingsOf(each, levels - 1))];
}

function scriptOf(scenario, folder) {
  const { registry: types } = load(join(folder, "p.proto"));
  const type = types.getMessage("p.T0");
  const binary = Buffer.from(toBinary(type, fromJson(type, filled(scenario), { registry: types })));
  const status = errorDetailsSchema().registry.getMessage("google.rpc.Status");
  const failure = fromBinary(status, Buffer.alloc(0));
  failure.details.push({ $typeName: "google.protobuf.Any", typeUrl: "type.googleapis.com/p.T0", value: binary });
  return { methods: scenario.methods, binary, details: Buffer.from(toBinary(status, failure)) };
}

test("a backend is reached just when the method's guards pass, and no hidden value crosses", async () => {
  const seen = { reached: 0, refused: 0, withSecrets: 0, shown: 0 };
  const property = fc.asyncProperty(scenarios, async (scenario) => {
    const folder = folderWith({
      "p.proto": protoOf(scenario),
      "gateway.yaml": configText(configOf(scenario, ports[scenario.backend])),
    });
    script = scriptOf(scenario, folder);
    const gateway = await Gateway.start({ conf: join(folder, "gateway.yaml") }, "fatal", guarded);
    const [{ port }, { port: trpcPort }] = gateway.addresses;
    const transport = transportTo("trpc", trpcPort);
    const request = {
      port,
      transport,
      host: scenario.host,
      binary: script.binary,
      json: Buffer.from(JSON.stringify(filled(scenario))),
    };

    async function knock(door, [protocol, knocker], presented) {
      const name = `${protocol} ${door.verb ?? ""} ${door.path} with [${presented}]`;
      const headers = { "x-case": name, "x-pass": `=${presented}` };
      const parts = await knocker({
        ...request,
        path: door.path,
        verb: door.verb,
        streams: door.method.streams,
        headers,
      });
      const texts = parts.flatMap((part) =>
        spellingsOf(Buffer.from(part instanceof Uint8Array ? part : String(part)).toString("latin1")),
      );
      const mayPass = door.guards?.every((each) => presented.includes(each)) ?? false;
      const sent = received.get(name);
      expect(sent?.path, `${name}: ${texts.join(" ")}`).toBe(mayPass ? door.method.path : undefined);
      expect(`${texts} ${sent?.bytes}`, name).not.toContain(SECRET);
      seen[mayPass ? "reached" : "refused"]++;
      if (mayPass && script.binary.includes(SECRET)) seen.withSecrets++;
      if (texts.some((text) => text.includes("visible"))) seen.shown++;
    }

    try {
      for (const door of doorsOf(scenario)) {
        for (const presented of [scenario.presented, GUARDS]) {
          await Promise.all(knockersAt(door).map((knocker) => knock(door, knocker, presented)));
          received.clear();
        }
      }
    } finally {
      transport.close();
      // Not awaited, since a drain leaves idle connections open for a moment.
      closing.push(gateway.close());
    }
  });
  const closing = [];
  await fc.assert(property, RUNS);
  await Promise.all(closing);
  expect(Math.min(...Object.values(seen))).toBeGreaterThan(RUNS.numRuns);
}, 3_600_000);
