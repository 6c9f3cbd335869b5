// Runs against whatever the AWS_* settings name, so it does without the setup file that shields the other tests.
import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: { include: ['test/s3/*.check.ts'], testTimeout: 300_000, hookTimeout: 120_000, fileParallelism: false },
});
