// LMDB's thread waits for a transaction's callback, and an exiting Node waits for that thread. So a process that exits
// before the callback has run would hang for ever, and keep the ledger locked against all other processes.
import { writeSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { inspect } from 'node:util';
import { SECOND } from '../../units.js';

const open = new Set<Promise<unknown>>();
let isExiting = false;
let crash: unknown;

/** Runs a transaction, unless the process is about to exit. Then it never settles. */
export async function guardedFromExit<T>(transact: () => Promise<T>): Promise<T> {
  if (isExiting) return new Promise(() => {});
  const transaction = transact();
  if (open.size === 0) process.on('uncaughtExceptionMonitor', noteCrash).on('exit', killSelf);
  open.add(transaction);
  try {
    return await transaction;
  } finally {
    open.delete(transaction);
    if (open.size === 0) process.off('uncaughtExceptionMonitor', noteCrash).off('exit', killSelf);
  }
}

/** Use this in place of `process.exit`. Another process may hold the ledger's lock, so it waits only for a moment. */
export async function exitBetweenTransactions(status: number): Promise<never> {
  isExiting = true;
  if (open.size > 0) await Promise.race([Promise.allSettled(open), sleep(2 * SECOND)]);
  process.exit(status);
}

function noteCrash(error: unknown): void {
  crash = error;
}

/** For a program that crashes, or exits by itself. Node would print a crash only after this. */
function killSelf(status: number): void {
  try {
    const notice = `rangehaul: The process exits (status ${status}) during a write to its ledger, so it must be killed.`;
    writeSync(2, `${crash === undefined ? '' : `${inspect(crash)}\n`}${notice}\n`);
  } finally {
    process.kill(process.pid, 'SIGKILL');
  }
}
