import { handleMessage } from '../dispatch.js';
import { Engine, type Ports } from '../engine/engine.js';
import { servedProfile } from '../engine/profile.js';
import type { Message } from '../job/messages.js';
import type { CheckedRequest } from '../job/request.js';
import { Notifier, Scope } from '../signals.js';
import { SECOND } from '../units.js';
import type { MachineTable } from './ledger/machine-table.js';
import { ProcessQueue } from './process-queue.js';
import { isInterrupted } from './runner-row.js';

/** What a machine is made of. `openMachine` gives the real ones. */
interface MachineParts {
  ports: Omit<Ports, 'queue' | 'events' | 'isInterrupted'> & { table: MachineTable };
  stateDir: string;
  /** Nobody follows a served job, so nobody would resume it or start its next run. */
  isServed?: boolean;
  /** From now on, no call to the store may stay silent for longer. */
  setStoreTimeout(timeoutMs: number): void;
  close(): Promise<void>;
}

/** The engine on one machine: the same steps as on Lambda, over a queue in this process. */
export class Machine {
  readonly engine: Engine;
  readonly table: MachineTable;
  readonly stateDir: string;
  /** Notified when a job ends here, or one of its steps breaks down. */
  readonly news: Notifier;
  /** By job: why a step could not go on. Whoever follows the job takes it from here. */
  readonly breakdowns = new Map<string, { step: Message; error: unknown }>();
  readonly #parts: MachineParts;
  readonly #queue: ProcessQueue;
  readonly #running = new Map<Scope, Message>();
  #storeTimeoutMs = 0;

  constructor(parts: MachineParts) {
    const { ports, isServed } = parts;
    this.table = ports.table;
    this.stateDir = parts.stateDir;
    this.news = new Notifier(ports.clock);
    this.#parts = parts;
    this.#queue = new ProcessQueue((step, signal) => this.#run(step, signal), ports.clock);
    this.engine = new Engine({
      ...ports,
      queue: this.#queue,
      events: { jobEnded: async () => {} },
      profile: isServed ? servedProfile(ports.profile) : ports.profile,
      isInterrupted: isServed ? undefined : (job) => isInterrupted(this.engine, job),
    });
  }

  /** All jobs here share the store's connections, so the most patient of them sets the time. */
  obeyTimeout({ timeout = Infinity }: Pick<CheckedRequest, 'timeout'>): void {
    this.#storeTimeoutMs = Math.max(this.#storeTimeoutMs, timeout * SECOND);
    this.#parts.setStoreTimeout(this.#storeTimeoutMs);
  }

  /** For a job that is being paused: stops its work now, rather than at each step's next heartbeat. */
  halt(job: string): void {
    for (const [scope, step] of this.#running) if (step.job === job && step.kind !== 'close') scope.abort();
  }

  /** Stops what is running, which gives back its leases. */
  async close(): Promise<void> {
    await this.#queue.close();
    await this.engine.settle();
    await this.#parts.close();
  }

  async #run(step: Message, signal: AbortSignal): Promise<void> {
    const scope = new Scope(signal);
    this.#running.set(scope, step);
    try {
      await handleMessage(this.engine, step, { deadlineMs: Infinity, signal: scope.signal });
      if (step.kind === 'close') this.news.notify();
    } catch (error) {
      this.breakdowns.set(step.job, { step, error });
      this.news.notify();
    } finally {
      this.#running.delete(scope);
      scope.close();
    }
  }
}
