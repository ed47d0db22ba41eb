import { parentPort, workerData } from "node:worker_threads";
import { packYaml } from "./yaml.ts";

/** The entry point of the thread that parses one large YAML text during a reload. */

parentPort?.postMessage(packYaml(workerData));
