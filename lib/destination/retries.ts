import { isInterruption, type Step } from '../engine/step.js';
import { hasCode } from '../errors.js';
import type { StoredFile } from '../job/ports.js';
import { Retries } from '../origin/pace/retry.js';
import { SILENCE_MS } from '../origin/pace/timeouts.js';
import { MINUTE, SECOND } from '../units.js';
import { storeOf } from './versions/overlay.js';

const STORE_RETRY_MS = MINUTE;

/** Calls the store until a fault that may pass has passed, for as long as the request's timeout or else a minute. */
export async function withRetries<T>(step: Step, call: () => Promise<T>, signal = step.signal): Promise<T> {
  const { engine, job } = step;
  const { clock, profile } = engine.ports;
  const wantedMs = job.request.timeout === undefined ? STORE_RETRY_MS : job.request.timeout * SECOND;
  const startedAtMs = clock.now();
  // A function hands over after a short wait, and before its deadline would make an outage look like slow work.
  const retryMs = profile.handsOver ? Math.min(wantedMs, STORE_RETRY_MS, (step.endsAtMs - startedAtMs) / 3) : wantedMs;
  for (let retries: Retries | undefined; ; ) {
    try {
      return await call();
    } catch (error) {
      signal.throwIfAborted();
      if (!hasCode(error, 'unavailable')) throw error;
      const { waits } = engine.session(job);
      retries ??= new Retries(clock, { ...waits.policy, retryMs });
      await retries.backOff(error, signal, { sinceMs: startedAtMs });
      if (clock.now() - startedAtMs > SILENCE_MS) waits.tell('', `Waiting: ${(error as Error).message}`);
    }
  }
}

export function statOf(step: Step, location: string): Promise<StoredFile | undefined> {
  return withRetries(step, () => storeOf(step).stat(location));
}

export function deleteFile(step: Step, location: string): Promise<void> {
  return withRetries(step, () => {
    step.assertHeld();
    return step.engine.ports.store.delete(location);
  });
}

/** For `catch`, where a store that will not say is as good as no answer. */
export function rethrowInterruption(error: unknown): undefined {
  if (isInterruption(error)) throw error;
}
