import { type Clock, sleep } from '../clock.js';
import type { Message } from '../job/messages.js';
import type { Queue } from '../job/ports.js';
import { Scope } from '../signals.js';

/** Delivers each message to a function in this process, as many at once as are sent. */
export class ProcessQueue implements Queue {
  readonly #deliver: (message: Message, signal: AbortSignal) => Promise<void>;
  readonly #clock: Clock;
  readonly #closing = new Scope();
  readonly #deliveries = new Set<Promise<void>>();

  /** @param deliver Must not reject. Its signal aborts when the queue is closed. */
  constructor(deliver: (message: Message, signal: AbortSignal) => Promise<void>, clock: Clock) {
    this.#deliver = deliver;
    this.#clock = clock;
  }

  async send(messages: readonly Message[], delayMs = 0): Promise<void> {
    const { signal } = this.#closing;
    for (const message of signal.aborted ? [] : messages) {
      const due = delayMs > 0 ? sleep(this.#clock, delayMs, signal) : Promise.resolve();
      const delivery = due
        .then(
          () => this.#deliver(message, signal),
          () => {},
        )
        .finally(() => this.#deliveries.delete(delivery));
      this.#deliveries.add(delivery);
    }
  }

  /** Drops what is waiting, and waits for what is running to stop. */
  async close(): Promise<void> {
    this.#closing.abort();
    await Promise.all(this.#deliveries);
  }
}
