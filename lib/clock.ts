import { randomFillSync } from 'node:crypto';

/** Time and chance. The engine has no other source of either, so a seeded clock replays a run exactly. */
export interface Clock {
  /** Epoch milliseconds. */
  now(): number;
  /** Calls back once after the delay, unless the returned function is called first. */
  after(delayMs: number, callback: () => void): () => void;
  /** Uniform in [0, 1), and unguessable outside a simulation. */
  random(): number;
}

const entropy = new Uint32Array(256);
let entropyLeft = 0;

export const systemClock: Clock = {
  now: () => Date.now(),
  after(delayMs, callback) {
    const timer = setTimeout(callback, Math.max(0, Math.min(delayMs, 2 ** 31 - 1)));
    return () => clearTimeout(timer);
  },
  random() {
    if (entropyLeft === 0) entropyLeft = randomFillSync(entropy).length;
    return (entropy[--entropyLeft] as number) / 2 ** 32;
  },
};

/** Rejects with the signal's reason if it aborts first. */
export function sleep(clock: Clock, delayMs: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    if (signal?.aborted) return reject(signal.reason);
    const abort = (): void => {
      cancel();
      reject(signal?.reason);
    };
    const cancel = clock.after(delayMs, () => {
      signal?.removeEventListener('abort', abort);
      resolve();
    });
    signal?.addEventListener('abort', abort, { once: true });
  });
}

const TOKEN_ALPHABET = '0123456789abcdefghjkmnpqrstvwxyz';

export function randomToken(clock: Clock, length = 12): string {
  let token = '';
  while (token.length < length) token += TOKEN_ALPHABET[Math.floor(clock.random() * TOKEN_ALPHABET.length)];
  return token;
}
