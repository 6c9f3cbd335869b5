// Lambda and SQS, wired as the construct wires them.

import { abandonMessage, handleMessage } from '../../../lib/dispatch.js';
import type { Engine } from '../../../lib/engine/engine.js';
import { sweep } from '../../../lib/engine/sweeper.js';
import { decodeMessage, encodeMessage, type Message, ROLE_FOR } from '../../../lib/job/messages.js';
import { MINUTE, SECOND } from '../../../lib/units.js';
import type { FunctionName, Instance, Turn } from './instance.js';
import type { Scheduler } from './scheduler.js';

const MAX_DELAY_MS = 15 * MINUTE;
/** How long Lambda takes to refuse an invocation. Its message then stays hidden, as after any failed delivery. */
const THROTTLE_MS = 20;
const SHORT_TIMEOUTS_MS = { api: 29 * SECOND, sweeper: MINUTE, deadLetter: MINUTE };

export type Ending<T = unknown> =
  { how: 'returned'; value: T } | { how: 'threw' | 'died' | 'timedOut' | 'throttled'; error?: unknown };

export interface FleetOptions {
  /** Of the coordinator, the worker and the finalizer. */
  timeoutMs: number;
  maxDeliveries: number;
  /** How many invocations a mapping allows, once it has had work for this long. */
  concurrency(busyMs: number): number;
  /**
   * How many invocations the account allows at once, of all functions together. The engine fits its jobs to this only
   * if its port `concurrencyQuota` says so.
   */
  quota?: number;
  onThrottle?(name: FunctionName): void;
  coldStartMs(): number;
  create(name: FunctionName): Instance;
  onEnd(turn: Turn, ending: Ending): void;
}

interface Delivery {
  body: string;
  count: number;
}

interface Mapping {
  visible: Delivery[];
  running: number;
  busySinceMs: number;
  isWaiting: boolean;
}

export class Fleet {
  /** Messages that are not yet deleted, and invocations that have not ended. */
  unfinished = 0;
  #running = 0;
  #scheduler: Scheduler;
  #options: FleetOptions;
  #warm = new Map<FunctionName, Instance[]>();
  #mappings = new Map<FunctionName, Mapping>();

  constructor(scheduler: Scheduler, options: FleetOptions) {
    this.#scheduler = scheduler;
    this.#options = options;
  }

  startSweeping(firstInMs: number): void {
    this.#scheduler.after(firstInMs, () => {
      void this.#sweep();
      this.startSweeping(MINUTE);
    });
  }

  enqueue(message: Message, delayMs: number, lateMs = 0): void {
    this.unfinished++;
    const delivery = { body: encodeMessage(message), count: 0 };
    const wholeSecondsMs = Math.min(MAX_DELAY_MS, Math.ceil(delayMs / SECOND) * SECOND);
    this.#scheduler.after(wholeSecondsMs + lateMs, () => this.#show(ROLE_FOR[message.kind], delivery));
  }

  /** An instance is frozen between invocations, with whatever its code has left running. */
  invoke<T>(name: FunctionName, work: (engine: Engine, deadlineMs: number) => Promise<T>, message?: Message) {
    const scheduler = this.#scheduler;
    const { create, coldStartMs, onEnd, quota = Infinity, onThrottle } = this.#options;
    if (this.#running >= quota) {
      onThrottle?.(name);
      return scheduler.sleep(THROTTLE_MS).then((): Ending<T> => ({ how: 'throttled' }));
    }
    this.#running++;
    const timeoutMs = this.#timeoutMs(name);
    const warm = this.#warm.get(name) ?? [];
    this.#warm.set(name, warm);
    const reused = warm.pop();
    const instance = reused ?? create(name);
    const turn = { instance, message, startedAtMs: scheduler.nowMs };
    const startMs = reused ? 0 : coldStartMs();
    instance.turn = turn;
    this.unfinished++;

    return new Promise<Ending<T>>((resolve) => {
      let hasEnded = false;
      const end = (ending: Ending<T>) => {
        if (hasEnded) return;
        hasEnded = true;
        cancelTimeout();
        instance.freeze();
        if (ending.how === 'timedOut') instance.kill();
        if (!instance.isDead) warm.push(instance);
        this.#running--;
        this.unfinished--;
        onEnd(turn, ending);
        resolve(ending);
      };
      const cancelTimeout = scheduler.after(startMs + timeoutMs, () => end({ how: 'timedOut' }));
      const deadlineMs = instance.clock.now() + startMs + timeoutMs;
      instance.onDeath = () => end({ how: 'died' });
      reused?.thaw();
      instance.clock.after(startMs, () =>
        work(instance.engine, deadlineMs).then(
          (value) => end({ how: 'returned', value }),
          (error) => end({ how: 'threw', error }),
        ),
      );
    });
  }

  /** Lambda keeps an asynchronous invocation that it has throttled, and tries it again ever more slowly. */
  async #sweep(): Promise<void> {
    for (let waitMs = SECOND; ; waitMs = Math.min(5 * MINUTE, 2 * waitMs)) {
      const { how } = await this.invoke('sweeper', (engine) => sweep(engine.control));
      if (how !== 'throttled') return;
      await this.#scheduler.sleep(waitMs);
    }
  }

  #timeoutMs(name: FunctionName): number {
    return SHORT_TIMEOUTS_MS[name] ?? this.#options.timeoutMs;
  }

  #show(name: FunctionName, delivery: Delivery): void {
    const mapping = this.#mappings.get(name) ?? { visible: [], running: 0, busySinceMs: 0, isWaiting: false };
    this.#mappings.set(name, mapping);
    if (mapping.running + mapping.visible.length === 0) mapping.busySinceMs = this.#scheduler.nowMs;
    mapping.visible.push(delivery);
    this.#poll(name, mapping);
  }

  #poll(name: FunctionName, mapping: Mapping): void {
    const allowed = name === 'deadLetter' ? 2 : this.#options.concurrency(this.#scheduler.nowMs - mapping.busySinceMs);
    while (mapping.visible.length > 0 && mapping.running < allowed) {
      void this.#deliver(name, mapping, mapping.visible.shift());
    }
    if (mapping.visible.length === 0 || mapping.isWaiting) return;
    mapping.isWaiting = true;
    this.#scheduler.after(200, () => {
      mapping.isWaiting = false;
      this.#poll(name, mapping);
    });
  }

  async #deliver(name: FunctionName, mapping: Mapping, { body, count }: Delivery): Promise<void> {
    const message = decodeMessage(body);
    const isDead = name === 'deadLetter';
    const visibleAtMs = this.#scheduler.nowMs + this.#timeoutMs(name) + MINUTE;
    const work = (engine: Engine, deadlineMs: number) =>
      isDead ? abandonMessage(engine.control, message) : handleMessage(engine, message, { deadlineMs });
    mapping.running++;
    const { how } = await this.invoke(name, work, message);
    mapping.running--;
    const next = isDead || count + 1 >= this.#options.maxDeliveries ? 'deadLetter' : name;
    if (how === 'returned') this.unfinished--;
    else this.#scheduler.after(visibleAtMs - this.#scheduler.nowMs, () => this.#show(next, { body, count: count + 1 }));
    this.#poll(name, mapping);
  }
}
