import { readFileSync, readlinkSync } from 'node:fs';
import { hostname } from 'node:os';
import { systemCode } from '../errors.js';
import type { Presence } from '../job/leases.js';
import { shortHash } from '../job/rows.js';

function readOr(fallback: string, read: () => string): string {
  try {
    return read();
  } catch {
    return fallback;
  }
}

/** On Linux, tells a process from an earlier one with the same number, and from one that has died unreaped. */
function birthOf(pid: number): string {
  return readOr('', () => {
    const fields = readFileSync(`/proc/${pid}/stat`, 'utf8')
      .replace(/^.*\) /s, '')
      .split(' ');
    return fields[0] === 'Z' ? 'dead' : (fields[19] ?? '');
  });
}

/** A state folder can be shared with another machine or container, whose processes cannot be seen from here. */
function thisPlace(): string {
  return shortHash(hostname() + readOr('', () => readlinkSync('/proc/self/ns/pid'))).slice(0, 8);
}

/** Whether `isGone` can tell for this process. */
export function isVisible(id: string): boolean {
  return id.startsWith(`${thisPlace()}:`);
}

/** Lets a command that is run again after `kill -9` go on at once, rather than wait for leases to run out. */
export function processPresence(): Presence {
  const place = thisPlace();
  const id = `${place}:${process.pid}:${birthOf(process.pid)}`;
  return {
    id,
    isGone(other) {
      const [otherPlace, pid, birth] = other.split(':');
      if (other === id || otherPlace !== place) return false;
      try {
        process.kill(Number(pid), 0);
      } catch (error) {
        return systemCode(error) === 'ESRCH';
      }
      return birthOf(Number(pid)) !== birth;
    },
  };
}
