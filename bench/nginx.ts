import { spawn } from 'node:child_process';
import { readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { freePort } from './measure.js';

export const CAP_BYTES_PER_SECOND = 8 * 2 ** 20;

/**
 * Serves `root` three ways: /open/ at full speed, /capped/ at `limit_rate 8m`, and /uneven/ like /capped/ but with
 * every eighth connection at a fiftieth of that.
 */
export async function startNginx(dir, root) {
  const port = await freePort();
  const log = join(dir, 'access.log');
  const multiplesOfEight = Array.from({ length: 125 }, (_, index) => String(index * 8).padStart(3, '0')).join('|');
  writeFileSync(
    join(dir, 'nginx.conf'),
    `daemon off; master_process off; pid ${dir}/nginx.pid; error_log ${dir}/error.log;
    events { worker_connections 1024; }
    http {
      log_format sent '$body_bytes_sent';
      access_log ${log} sent;
      ${['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((name) => `${name}_temp_path ${dir};`).join(' ')}
      sendfile on;
      map "00$connection" $uneven { "~(${multiplesOfEight})$" ${Math.round(CAP_BYTES_PER_SECOND / 50)}; default 8m; }
      server {
        listen 127.0.0.1:${port};
        location /open/ { alias ${root}/; }
        # nginx sends a chunk and then waits, so with large chunks short ranges would slip under the cap.
        location /capped/ { alias ${root}/; limit_rate 8m; sendfile_max_chunk 128k; }
        location /uneven/ { alias ${root}/; limit_rate $uneven; sendfile_max_chunk 128k; }
      }
    }`,
  );
  const child = spawn('nginx', ['-c', join(dir, 'nginx.conf'), '-e', join(dir, 'error.log')], { stdio: 'inherit' });
  const url = `http://127.0.0.1:${port}`;
  for (let tries = 0; !(await fetch(url).catch(() => undefined)); tries++) {
    if (tries === 100) throw new Error('nginx did not start.');
    await sleep(50);
  }
  return {
    url,
    /** The body bytes sent since the last call. */
    async takeBytesSent() {
      await sleep(1200);
      const bytes = readFileSync(log, 'utf8')
        .split('\n')
        .reduce((sum, line) => sum + Number(line), 0);
      truncateSync(log);
      return bytes;
    },
    stop: () => child.kill(),
  };
}
