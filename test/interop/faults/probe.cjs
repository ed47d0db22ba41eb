// Loaded into each process of the gateway before its own code. At SIGWINCH it writes what the process holds to a file,
// since the output may be blocked.
const { readdirSync, renameSync, writeFileSync } = require("node:fs");

// Node lists only the timers that keep a process alive, and most of the gateway's do not.
const timers = new Set();
const prune = () => {
  for (const timer of timers) if (timer._destroyed) timers.delete(timer);
  return timers.size;
};
let made = 0;
for (const name of ["setTimeout", "setInterval"]) {
  const start = globalThis[name];
  globalThis[name] = (...args) => {
    if (++made % 256 === 0) prune();
    const timer = start(...args);
    timers.add(timer);
    return timer;
  };
}

process.on("SIGWINCH", () => {
  const held = { timers: prune(), descriptors: readdirSync("/dev/fd").length };
  // Buffers are freed one collection after their owners.
  globalThis.gc();
  globalThis.gc();
  const { heapUsed, external, rss } = process.memoryUsage();
  const file = `${process.env.PROBE_FOLDER}/${process.pid}`;
  writeFileSync(
    `${file}.new`,
    JSON.stringify({ ...held, heapMb: (heapUsed + external) / 2 ** 20, rssMb: rss / 2 ** 20 }),
  );
  renameSync(`${file}.new`, file);
});
