// Which id a submission gets. Stored files name the job that wrote them, so no id may ever be used twice.

import { type Clock, randomToken } from '../clock.js';
import { RangehaulError } from '../errors.js';
import { hasEnded, type SubmitOptions } from './job.js';
import { keys, type Ledger } from './ledger.js';
import { canBeFollowed } from './readable.js';
import { shortHash } from './rows.js';

const TIME_DIGITS = 9;

/** What an idempotency key points to. Stored data. */
interface KeyRow {
  id: string;
  /** Of the request with its keys as they came. Earlier releases write and compare only this one. */
  fingerprint: string;
  sortedFingerprint?: string;
}

function withSortedKeys(_name: string, value: unknown): unknown {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return value;
  return Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)));
}

/** When the id was made, by its maker's clock. */
export function timeInId(id: string): number {
  return Number.parseInt(id.slice(0, TIME_DIGITS), 36);
}

/**
 * A key points to an id before its job exists, so that whoever comes second finishes creating the same job. A key can
 * also outlive its job. The index tells the two cases apart: an id is in it from before any key points to it, until its
 * job is forgotten.
 */
export class JobIds {
  readonly #ledger: Ledger;
  readonly #clock: Clock;

  constructor(ledger: Ledger, clock: Clock) {
    this.#ledger = ledger;
    this.#clock = clock;
  }

  async for(request: object, options: SubmitOptions): Promise<string> {
    const { idempotencyKey } = options;
    if (idempotencyKey === undefined) return this.#exclusive(options);
    const key = keys.idempotent(idempotencyKey);
    const identity = { ...request, findsConnections: undefined };
    const fingerprint = shortHash(JSON.stringify(identity));
    const sortedFingerprint = shortHash(JSON.stringify(identity, withSortedKeys));
    for (;;) {
      const first = await this.#ledger.get<KeyRow>(key);
      if (first && !(await this.#isForgotten(first.value.id))) {
        const { value } = first;
        if (value.sortedFingerprint === sortedFingerprint || value.fingerprint === fingerprint) return value.id;
        const message = 'This Idempotency-Key was used for a different request. Use a new key.';
        throw new RangehaulError('job_conflict', message, { field: 'Idempotency-Key' });
      }
      const id = await this.#exclusive(options);
      if (await this.#ledger.put(key, { id, fingerprint, sortedFingerprint }, first)) return id;
    }
  }

  async #exclusive({ exclusiveKey, supersedes }: SubmitOptions): Promise<string> {
    if (exclusiveKey === undefined) return this.#fresh();
    const key = keys.exclusive(exclusiveKey);
    for (;;) {
      const last = await this.#ledger.get<string>(key);
      if (last && last.value !== supersedes && (await this.#canJoin(last.value))) return last.value;
      const id = await this.#fresh();
      if (await this.#ledger.put(key, id, last)) return id;
    }
  }

  async #fresh(): Promise<string> {
    const id = Math.floor(this.#clock.now()).toString(36).padStart(TIME_DIGITS, '0') + randomToken(this.#clock, 7);
    await this.#ledger.put(keys.index(id), id);
    return id;
  }

  async #canJoin(id: string): Promise<boolean> {
    if (!(await canBeFollowed(this.#ledger, id))) return false;
    const job = await this.#ledger.job(id);
    return job ? !hasEnded(job.state) : !(await this.#isForgotten(id));
  }

  async #isForgotten(id: string): Promise<boolean> {
    return !(await this.#ledger.job(id)) && !(await this.#ledger.get(keys.index(id)));
  }
}
