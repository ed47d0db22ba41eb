import { join } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { DEMO_PROTOS, folderWith, ORDER } from "../support/files.ts";
import { client, configText, exposed, PROBE } from "../support/gateway.ts";
import { MEDIUM } from "./bodies.ts";
import { httpCaller } from "./load.ts";
import { copiesOf, measureFunctions, measureServers } from "./measure.ts";
import { built, CORE, gateway, printServers, printTarget, server } from "./rig.ts";

/** Each of the order's twenty items has it, and it is the smallest, so that leaving it out saves next to nothing. */
const FIELD = "trpc.demo.probe.Order.Item.gift";

export async function hiding() {
  const backend = await server("trpc-echo", CORE.other);
  const start = (keys) => {
    const text = configText({ client: [client("rpc", "trpc", backend.port, { ...exposed, ...keys })] });
    return copiesOf(() => gateway("--conf", join(folderWith({ "gateway.yaml": text }), "gateway.yaml")));
  };
  const visible = JSON.parse(ORDER, (key, value) => (key === "gift" ? undefined : value));
  const caller = httpCaller(`${PROBE}/EchoOrder`, ORDER, {}, "POST", (text) =>
    isDeepStrictEqual(JSON.parse(text), visible),
  );
  const results = await measureServers([
    { name: "order.json", server: await start({}), caller: MEDIUM.caller },
    { name: "order.json, one field hidden", server: await start({ hidden_fields: [FIELD] }), caller },
  ]);
  printServers(results);
  printTarget("CPU with a hidden field over none", results[1].cpuOver(0), "at most", 1.1);
  await timeFilter();
}

/** JSON needs no pass of its own, but protobuf that would have crossed untouched does. */
async function timeFilter() {
  const { JSON_PRESETS, jsonToProtobuf, withoutHidden } = await built("codecs/formats/index.js");
  const { loadSchema } = await built("src/schema/load.js");
  const { Problems } = await built("src/files/problems.js");
  const { registry } = loadSchema({ paths: [DEMO_PROTOS], include: [] }, new Problems());
  const type = { descriptor: registry.getMessage("trpc.demo.probe.Order"), registry };
  const bytes = jsonToProtobuf(Buffer.from(ORDER), type, { json: JSON_PRESETS.trpc, maxBytes: 2 ** 20 });
  const options = { hidden: { key: FIELD, fields: new Set([FIELD]), enumValues: new Map() } };
  const [microseconds] = measureFunctions([() => withoutHidden(bytes, type, options)], 5000);
  console.log(`       filtering the order as protobuf: ${microseconds.toFixed(1)} µs a message`);
}
