import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    setupFiles: ['test/support/environment.ts'],
    testTimeout: 60_000,
    hookTimeout: 120_000,
    // Most tests wait on throttled loopback servers, so more files than cores can run at once.
    maxWorkers: 3,
  },
});
