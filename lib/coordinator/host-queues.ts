import type { Clock } from '../clock.js';
import type { RangehaulError } from '../errors.js';
import { hostOf } from '../job/file-rules.js';
import type { BatchFile } from '../job/ledger.js';
import { nextOnHost, STALLED_MS } from './shard-decisions.js';

interface Host {
  pending: BatchFile[];
  /** Under way, or set aside. */
  openFiles: number;
  startedSinceEnd: number;
  /** When one of its files last started, ended or got bytes. */
  movedAtMs: number;
  hasServed: boolean;
}

/** A shard's files that have not started, by host. The hosts take turns, and one that is stuck is passed over. */
export class HostQueues {
  pendingCount = 0;
  readonly #clock: Clock;
  readonly #hosts = new Map<string, Host>();
  /** Those with pending files, in the order of their turns. */
  readonly #turns = new Map<string, Host>();
  readonly #aside = new Map<BatchFile, { untilMs: number; outage: RangehaulError | undefined }>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  get hostCount(): number {
    return this.#hosts.size;
  }

  /** When the first file that was set aside is due again. */
  get dueAtMs(): number | undefined {
    return [...this.#aside.values()].reduce<number | undefined>((first, { untilMs }) => {
      return Math.min(first ?? untilMs, untilMs);
    }, undefined);
  }

  get outage(): RangehaulError | undefined {
    return [...this.#aside.values()].find(({ outage }) => outage)?.outage;
  }

  /** The `full` ones are only waiting for their workers. */
  hasStuckHost(full: ReadonlySet<string>): boolean {
    const sinceMs = this.#clock.now() - STALLED_MS;
    return this.#aside.size > 0 || [...this.#turns].some(([name, host]) => host.movedAtMs < sinceMs && !full.has(name));
  }

  hasServed(file: BatchFile): boolean {
    return this.#hostOf(file).hasServed;
  }

  noteServed(file: BatchFile): void {
    this.#hostOf(file).hasServed = true;
  }

  add(file: BatchFile, isFirst = false): void {
    const host = this.#hostOf(file);
    host.pending[isFirst ? 'unshift' : 'push'](file);
    this.#turns.set(hostOf(file.spec), host);
    this.pendingCount++;
  }

  /** The next file to start, from any host but the `full` ones. */
  take(mostFiles: number, full: ReadonlySet<string>): BatchFile | undefined {
    const nowMs = this.#clock.now();
    for (const [name, host] of this.#turns) {
      const which = full.has(name) ? undefined : nextOnHost({ ...host, mostFiles, stillMs: nowMs - host.movedAtMs });
      if (!which) continue;
      const file = which === 'first' ? host.pending.shift() : host.pending.pop();
      this.#turns.delete(name);
      if (host.pending.length > 0) this.#turns.set(name, host);
      this.pendingCount--;
      host.openFiles++;
      host.startedSinceEnd++;
      host.movedAtMs = nowMs;
      return file;
    }
    return undefined;
  }

  noteBytes(file: BatchFile): void {
    this.#hostOf(file).movedAtMs = this.#clock.now();
  }

  noteEnd(file: BatchFile): void {
    const host = this.#hostOf(file);
    Object.assign(host, { openFiles: host.openFiles - 1, startedSinceEnd: 0, movedAtMs: this.#clock.now() });
  }

  /** It keeps its place among its host's files, so that a host that is resting gets no others in its stead. */
  setAside(file: BatchFile, untilMs: number, outage?: RangehaulError): void {
    this.#aside.set(file, { untilMs, outage });
  }

  bringBackDue(): void {
    for (const [file, { untilMs }] of this.#aside) {
      if (untilMs > this.#clock.now()) continue;
      const host = this.#hostOf(file);
      this.#aside.delete(file);
      host.openFiles--;
      host.startedSinceEnd--;
      this.add(file, true);
    }
  }

  #hostOf({ spec }: BatchFile): Host {
    const name = hostOf(spec);
    const known = this.#hosts.get(name);
    if (known) return known;
    const host = { pending: [], openFiles: 0, startedSinceEnd: 0, movedAtMs: this.#clock.now(), hasServed: false };
    this.#hosts.set(name, host);
    return host;
  }
}
