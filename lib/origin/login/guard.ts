// Protection against a locked account: credentials in doubt are tried one at a time, and refused ones are not sent.
import type { Clock } from '../../clock.js';
import { MINUTE, SECOND } from '../../units.js';
import { Turnstile } from '../pace/turnstile.js';
import { type TurnRow, takeTurn, type UpdateRow } from './turn.js';

export const LONGEST_TURN_MS = 15 * SECOND;
export const REFUSAL_STANDS_MS = MINUTE;
/** A 403 can be about one file, so it takes this many files to show that a password is wrong. */
const FORBIDDEN_FILES = 5;

/** How many refusals in a row stop credentials that have never worked, and ones that have, and for how long. */
const LIMITS = {
  // The second try allows for one file that the account may not read.
  password: { untried: 2, proven: 4, standsMs: Infinity },
  // A token that has worked locks nothing, so each of its files may fail alone.
  token: { untried: 2, proven: Infinity, standsMs: Infinity },
  oauthClient: { untried: 1, proven: 1, standsMs: Infinity },
  // At a proxy or a file server. These guards outlive a job, so their refusals must lapse.
  connection: { untried: 1, proven: 1, standsMs: REFUSAL_STANDS_MS },
};

/**
 * A host's answer to credentials, if it gave one. A refusal's `error` fails the requests that are then not sent. It has
 * a `file` if it may concern only that file, as a 403 may.
 */
export type Verdict = 'accepted' | { error: unknown; file?: string } | undefined;

export interface LoginRow extends TurnRow {
  refusals?: number;
  wasAccepted?: boolean;
}

/** The row in which a job's processes count a password's refusals together, until it has worked. */
interface SharedCount {
  name: string;
  update: UpdateRow<LoginRow>;
  error(): unknown;
}

/** How one host has taken one set of credentials. */
export class LoginGuard {
  readonly kind: keyof typeof LIMITS;
  wasAccepted = false;
  readonly #clock: Clock;
  readonly #tries: Turnstile;
  readonly #forbiddenFiles = new Set<string>();
  #shared: SharedCount | undefined;
  #refusals = 0;
  #stop: { error: unknown; untilMs: number } | undefined;

  constructor(clock: Clock, kind: keyof typeof LIMITS, shared?: SharedCount) {
    this.kind = kind;
    this.#clock = clock;
    this.#tries = new Turnstile(clock, LONGEST_TURN_MS);
    this.#shared = shared;
  }

  get isInDoubt(): boolean {
    return !this.wasAccepted || (this.#refusals > 0 && this.kind !== 'token');
  }

  assertUsable(): void {
    if (this.#stop && this.#clock.now() < this.#stop.untilMs) throw this.#stop.error;
  }

  /** Waits until the credentials may be sent. Call the result once, with the host's verdict if it gave one. */
  async begin(signal: AbortSignal): Promise<(verdict?: Verdict) => void> {
    const leave = await this.#tries.enter(signal, () => this.isInDoubt && !this.#stop);
    try {
      this.assertUsable();
      const share = this.#shared && !this.wasAccepted ? await this.#beginShared(this.#shared, signal) : undefined;
      return (verdict) => {
        share?.(verdict);
        this.note(verdict);
        leave();
      };
    } catch (error) {
      leave();
      throw error;
    }
  }

  note(verdict: Verdict): void {
    if (verdict === 'accepted') {
      this.wasAccepted = true;
      this.#refusals = 0;
      this.#forbiddenFiles.clear();
      this.#stop = undefined;
    } else if (verdict) {
      const { untried, proven, standsMs } = LIMITS[this.kind];
      const isSpent =
        verdict.file === undefined
          ? ++this.#refusals >= (this.wasAccepted ? proven : untried)
          : this.#forbiddenFiles.add(verdict.file).size >= FORBIDDEN_FILES;
      if (isSpent) this.#stop = { error: verdict.error, untilMs: this.#clock.now() + standsMs };
    }
  }

  async #beginShared({ name, update, error }: SharedCount, signal: AbortSignal): Promise<(verdict: Verdict) => void> {
    const isNeeded = (row?: LoginRow): boolean => !row?.wasAccepted && (row?.refusals ?? 0) < LIMITS[this.kind].untried;
    const { row, end } = await takeTurn(
      { clock: this.#clock, update },
      { name, turnMs: LONGEST_TURN_MS, isNeeded, signal },
    );
    if (row?.wasAccepted) this.#shared = undefined;
    else if (!end) throw error();
    // If this write is lost the turn runs out, at the cost of one more try.
    return (verdict) =>
      end?.(({ refusals = 0, wasAccepted } = {}) => ({
        refusals: refusals + Number(typeof verdict === 'object' && verdict.file === undefined),
        wasAccepted: wasAccepted || verdict === 'accepted',
      })).catch(() => {});
  }
}
