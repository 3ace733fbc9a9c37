import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["{proto,storage-node,daemon,gateway,client,test}/**/*.test.ts"],
    globalSetup: "test/global-setup.ts",
    testTimeout: 60_000,
    hookTimeout: 60_000,
    // Most tests spend much of their time waiting.
    maxWorkers: 3,
  },
});
