import { setMaxListeners } from 'node:events';
import type { Clock } from './clock.js';

/** An abort controller that also follows a parent. Unlike `AbortSignal.any`, it lets go of the parent when closed. */
export class Scope extends AbortController {
  #parent: AbortSignal | undefined;
  readonly #abortToo = (): void => this.abort(this.#parent?.reason);

  constructor(parent?: AbortSignal) {
    super();
    setMaxListeners(0, this.signal);
    this.follow(parent);
  }

  /** Leaves the present parent for this one. */
  follow(parent: AbortSignal | undefined): void {
    this.#parent?.removeEventListener('abort', this.#abortToo);
    this.#parent = parent;
    if (parent?.aborted) this.#abortToo();
    else parent?.addEventListener('abort', this.#abortToo, { once: true });
  }

  close(): void {
    this.follow(undefined);
  }
}

/** Lets tasks wait until something they watch may have changed. Waiters check their condition again on waking. */
export class Notifier {
  /** Note this before an asynchronous check, and wait only if it has not changed. */
  notifications = 0;
  readonly #clock: Clock;
  readonly #waiters = new Set<() => void>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  notify(): void {
    this.notifications++;
    for (const wake of [...this.#waiters]) wake();
  }

  /** Resolves on the next notification, on abort or after the timeout, whichever is first. Never rejects. */
  wait(signal?: AbortSignal, timeoutMs?: number): Promise<void> {
    if (signal?.aborted) return Promise.resolve();
    return new Promise((resolve) => {
      const wake = (): void => {
        this.#waiters.delete(wake);
        signal?.removeEventListener('abort', wake);
        cancel?.();
        resolve();
      };
      const cancel = timeoutMs === undefined ? undefined : this.#clock.after(timeoutMs, wake);
      this.#waiters.add(wake);
      signal?.addEventListener('abort', wake, { once: true });
    });
  }
}

/** Stops waiting when the signal aborts, and leaves the work to go on for whoever else wants it. */
export function orAbort<T>(work: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (!signal) return work;
  // One signal may well cover a thousand reads.
  setMaxListeners(0, signal);
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason);
    if (signal.aborted) abort();
    else signal.addEventListener('abort', abort, { once: true });
    work.then(resolve, reject).then(() => signal.removeEventListener('abort', abort));
  });
}
