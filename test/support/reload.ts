import { cpSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { ROOT } from "./files.ts";

export const GOOGLE_PROTOS = join(ROOT, "node_modules/google-proto-files");
/** Node's flags for a gateway that `heapMegabytes` can ask. */
export const HEAP_PROBE = ["--expose-gc", "--require", join(ROOT, "test/support/heap-probe.cjs")];

/** What one process of a running gateway can still reach, in and outside V8's heap. */
export async function heapMegabytes({ child, lines }, pid = child.pid) {
  const answers = () => lines.filter((line) => line.startsWith('{"heapMb"'));
  const before = answers().length;
  process.kill(pid, "SIGWINCH");
  for (const end = Date.now() + 60_000; answers().length === before; await sleep(10))
    if (Date.now() > end) throw new Error("the heap probe does not answer");
  return JSON.parse(answers().at(-1)).heapMb;
}

/** Copies one of Google's APIs into `folder`, so that it can be changed. Gives a client's `proto`, and the files. */
export function copyGoogleApi(api, folder) {
  const [own, imported] = [join(folder, "api"), join(folder, "imports")];
  cpSync(join(GOOGLE_PROTOS, "google", api), join(own, "google", api), { recursive: true });
  for (const name of ["api", "iam", "longrunning", "rpc", "type"])
    cpSync(join(GOOGLE_PROTOS, "google", name), join(imported, "google", name), { recursive: true });
  const files = readdirSync(own, { recursive: true }).filter((name) => name.endsWith(".proto"));
  return { proto: { paths: [own], include: [imported] }, files: files.sort().map((name) => join(own, name)) };
}

/** Of an object of weak references in this process, the names of those that survive a full collection. */
export async function survivors(references) {
  setFlagsFromString("--expose-gc");
  const collect = runInNewContext("gc");
  // A weak reference keeps its target until the turn in which it was last used has ended.
  for (let round = 0; round < 3; round++) await sleep(5).then(() => collect());
  return Object.keys(references).filter((name) => references[name].deref() !== undefined);
}

/** Weak references to the parts of a plan that no call may keep. */
export const weakPartsOf = (plan) => ({
  plan: new WeakRef(plan),
  router: new WeakRef(plan.router),
  chains: new WeakRef(plan.chains),
  configuration: new WeakRef(plan.configuration),
  "a document": new WeakRef(plan.configuration.documents[0]),
  "a document's value": new WeakRef(plan.configuration.documents[0].value),
  "another route": new WeakRef(plan.router.routes.find(({ id }) => id === "other").entry),
  "another client": new WeakRef(plan.clients.get("other")),
  "another client's schema": new WeakRef(plan.clients.get("other").schema),
});
