// Needs nginx, Apache, tinyproxy, OpenSSH and vsftpd as Debian installs them, so it is no part of `npm test`.
import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: { include: ['test/servers/*.check.ts'], setupFiles: ['test/support/environment.ts'], testTimeout: 60_000 },
});
