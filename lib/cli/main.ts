#!/usr/bin/env node
import { ensureHomeVariable } from '../local/home.js';
import { exitBetweenTransactions } from '../local/ledger/exit-guard.js';
import { run } from './program.js';

// It has no effect here, so Node's warning that it has turned verification off would be wrong.
delete process.env.NODE_TLS_REJECT_UNAUTHORIZED;
ensureHomeVariable();

const interrupt = new AbortController();
for (const name of ['SIGINT', 'SIGTERM'] as const) {
  // The first asks the job to pause. A second ends the process, which the ledger survives as it would a crash.
  process.on(name, () => (interrupt.signal.aborted ? void exitBetweenTransactions(130) : interrupt.abort()));
}
// A reader such as `head` has had enough.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') process.stderr.write(`rangehaul: Standard output cannot be written (${error.code}).\n`);
  void exitBetweenTransactions(error.code === 'EPIPE' ? 0 : 1);
});
process.stderr.on('error', () => {});

process.exitCode = await run(process.argv.slice(2), {
  // Node opens it when it is first touched, which few runs need.
  get stdin() {
    return process.stdin;
  },
  stdout: process.stdout,
  stderr: process.stderr,
  env: process.env,
  signal: interrupt.signal,
});
