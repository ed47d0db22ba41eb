import { availableParallelism } from "node:os";
import { defineConfig } from "vitest/config";

const PATIENCE = { testTimeout: 30_000, hookTimeout: 60_000 };

export default defineConfig({
  test: {
    // The tests mostly wait on sockets, so two cores have room for two.
    maxWorkers: Math.max(2, availableParallelism() - 1),
    projects: [
      { test: { name: "unit", include: ["test/unit/**/*.test.ts"], ...PATIENCE } },
      { test: { name: "fuzz", include: ["test/fuzz/**/*.test.ts"], ...PATIENCE } },
      { test: { name: "e2e", include: ["test/e2e/**/*.test.ts", "test/surface.test.ts"], ...PATIENCE } },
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
