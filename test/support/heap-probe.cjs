// Loaded into each process of a gateway, with --expose-gc. At SIGWINCH it prints the size of what is still reachable.
process.on("SIGWINCH", () => {
  // Buffers are freed one collection after their owners.
  globalThis.gc();
  globalThis.gc();
  const { heapUsed, external } = process.memoryUsage();
  console.log(JSON.stringify({ heapMb: (heapUsed + external) / 2 ** 20 }));
});
