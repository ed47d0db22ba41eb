import { join } from "node:path";
import { folderWith } from "../support/files.ts";
import { requestOf, routerOf, winner } from "../support/routes.ts";
import { measureFunctions, median } from "./measure.ts";
import { gateway, printTarget } from "./rig.ts";

const MANY = 10_000;
const patternOf = { exact: (index) => `/api/v1/service${index}/get`, prefix: (index) => `/api/v1/service${index}/` };

/** Requests are spread over all the routes, and each path is a new string, as it is from a socket. */
function lookupAmong(count, kind) {
  const router = routerOf(Array.from({ length: count }, (_, index) => ({ method: patternOf[kind](MANY + index) })));
  const paths = Array.from({ length: MANY }, (_, index) => patternOf.exact(MANY + ((index * 7919) % count)));
  const [bytes, { length }] = [Buffer.from(paths.join("")), paths[0]];
  const request = requestOf("/");
  return (call) => {
    request.path = bytes.toString("latin1", (call % MANY) * length, ((call % MANY) + 1) * length);
    if (winner(router, request) === undefined) throw new Error("a lookup failed");
  };
}

export async function routing() {
  for (const kind of Object.keys(patternOf)) {
    const [few, many] = measureFunctions([lookupAmong(10, kind), lookupAmong(MANY, kind)], 100_000);
    console.log(
      `${kind} lookup: ${(few * 1000).toFixed(0)} ns among 10 routes, ${(many * 1000).toFixed(0)} ns among ${MANY}`,
    );
    printTarget(`${kind} lookup, ${MANY} routes over 10`, many / few, "at most", 2);
  }
  const entry = (index) =>
    `  - method: ${patternOf[index % 2 ? "exact" : "prefix"](index)}\n    id: route${index}\n    target_service:\n      - service: a\n        weight: 10\n`;
  const routes = Array.from({ length: MANY }, (_, index) => entry(index)).join("");
  const folder = folderWith({
    "router.yaml": `router:\n${routes}client:\n  - {name: a, target: "ip://127.0.0.1:1"}\n`,
  });
  const start = async () => (await gateway("--router", join(folder, "router.yaml"), "--listen", "127.0.0.1:0")).readyMs;
  printTarget(
    `seconds from start to ready with ${MANY} routes`,
    median([await start(), await start(), await start()]) / 1000,
    "at most",
    2,
  );
}
