import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["{proto,storage-node,daemon,gateway,client,test}/**/*.test.ts"],
    globalSetup: "test/global-setup.ts",
    // Node 20 parses these at each start, which doubles the cost of one. No test needs them.
    env: { NODE_EXTRA_CA_CERTS: "" },
    testTimeout: 60_000,
    hookTimeout: 60_000,
    // Most tests spend much of their time waiting.
    maxWorkers: 3,
  },
});
