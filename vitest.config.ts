import { availableParallelism } from "node:os";
import { defineConfig } from "vitest/config";

// Loading the source takes longer than most files' tests, so a worker loads it once for all of its files.
const QUICK = { isolate: false, testTimeout: 30_000, hookTimeout: 60_000 };

export default defineConfig({
  test: {
    // The end-to-end tests often wait on a timer or a socket, which leaves room for more workers than cores.
    maxWorkers: availableParallelism() + 1,
    coverage: {
      include: ["codecs/**/*.ts", "src/**/*.ts"],
      reporter: ["text-summary", "html"],
      reportsDirectory: ".cache/coverage",
    },
    projects: [
      {
        test: {
          name: "unit",
          include: ["test/unit/**/*.test.ts"],
          globalSetup: "test/support/unit-protos.ts",
          setupFiles: "test/support/unit-setup.ts",
          ...QUICK,
        },
      },
      { test: { name: "fuzz", include: ["test/fuzz/**/*.test.ts"], ...QUICK } },
      {
        test: {
          name: "e2e",
          include: ["test/e2e/**/*.test.ts", "test/surface.test.ts"],
          env: {
            // See test/support/warm.ts.
            WARM_PROCESSES: process.env.WARM_PROCESSES ?? "1",
            // Each Node process would parse these certificates as it starts, and no test leaves the machine.
            NODE_EXTRA_CA_CERTS: "",
          },
          // Node loads the built package itself, as it does for a user.
          server: { deps: { external: [/\/dist\/(codecs|src)\//] } },
          ...QUICK,
        },
      },
      {
        test: {
          name: "interop",
          include: ["test/interop/**/*.test.ts"],
          globalSetup: "test/interop/build.ts",
          testTimeout: 60_000,
          hookTimeout: 900_000,
          fileParallelism: false,
        },
      },
    ],
  },
});
