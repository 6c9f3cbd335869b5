import { mkdirSync, rmSync, statSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { systemCode } from '../../errors.js';
import { SECOND } from '../../units.js';

/** A lock is held for a few system calls, so one that stays this long is a dead process's. */
const STALE_MS = 5 * SECOND;
const RETRY_MS = 10;

/** Runs a short, synchronous action while no other process does so for this path. */
export async function withLock(path: string, action: () => void): Promise<void> {
  const lock = `${path}.lock`;
  const remove = (): void => rmSync(lock, { recursive: true, force: true });
  for (let seen = { madeAtMs: 0, sinceMs: Date.now() }; !tryToMake(lock); await sleep(RETRY_MS)) {
    const madeAtMs = statSync(lock, { throwIfNoEntry: false })?.mtimeMs ?? 0;
    if (madeAtMs !== seen.madeAtMs) seen = { madeAtMs, sinceMs: Date.now() };
    else if (Date.now() - seen.sinceMs > STALE_MS) remove();
  }
  try {
    action();
  } finally {
    remove();
  }
}

function tryToMake(folder: string): boolean {
  try {
    mkdirSync(folder);
    return true;
  } catch (error) {
    if (systemCode(error) !== 'EEXIST') throw error;
    return false;
  }
}
