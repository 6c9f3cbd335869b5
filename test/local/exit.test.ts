// A process that ends while it writes to its ledger.
import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { scratchDir } from '../support/scratch.js';

/** A hang shows as this signal. */
const ON_HANG = { timeout: 20_000, killSignal: 'SIGQUIT', encoding: 'utf8' };

function endDuringWrite(ending) {
  const script = `
    import { exitBetweenTransactions } from './lib/local/ledger/exit-guard.ts';
    import { LmdbTable } from './lib/local/ledger/lmdb-table.ts';
    const table = new LmdbTable(process.argv[1]);
    table.put({ partition: 'p', sort: 's', revision: 'r', body: '' }, undefined);
    // By the second turn, LMDB's thread has begun the transaction.
    setImmediate(() => setImmediate(() => { ${ending} }));`;
  return spawnSync(process.execPath, ['--import', 'tsx', '--input-type=module', '-e', script, scratchDir()], ON_HANG);
}

it('exits with its status, if it waits for the transaction', () => {
  expect(endDuringWrite('exitBetweenTransactions(7)')).toMatchObject({ status: 7, stderr: '' });
});

it.for([
  ['process.exit(7)', 'status 7'],
  ["throw new Error('a bug of the caller')", 'a bug of the caller'],
])('is killed rather than left to hang by %s, and says so', ([ending, words]) => {
  expect(endDuringWrite(ending)).toMatchObject({ signal: 'SIGKILL', stderr: expect.stringContaining(words) });
});

it('ends quietly when the reader of a dry run has had enough', () => {
  const dir = scratchDir();
  const urls = Array.from({ length: 20_000 }, (_, number) => `http://127.0.0.1:9/${number}.csv\n`);
  writeFileSync(join(dir, 'urls.txt'), urls.join(''));
  const pipeline = 'timeout -s KILL 15 "$0" dist/cli.js sync "$1/urls.txt" "$1/to/" --dry-run --quiet | head -1';
  const ended = spawnSync('bash', ['-o', 'pipefail', '-c', pipeline, process.execPath, dir], ON_HANG);
  expect(ended).toMatchObject({ status: 0, stderr: '', stdout: expect.stringContaining('0.csv') });
});
