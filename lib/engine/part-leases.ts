import type { AttemptRef } from '../job/file-rules.js';
import { isHeld } from '../job/leases.js';
import { keys } from '../job/ledger.js';
import type { Key } from '../job/ports.js';
import type { PartRow, Plan } from '../job/records.js';
import type { Row } from '../job/rows.js';
import { needsChain, partCount } from './plan.js';
import type { Step } from './step.js';

/** This many workers can all go for the lowest free part, and seldom collide. */
const WORKERS_PER_CHOICE = 16;
/** How far back, for each choice, a claim looks for parts that were passed over. */
const ROWS_PER_CHOICE = 8;

/** Another worker has the part now. */
export class PartLost extends Error {}

export interface NumberedPart {
  number: number;
  row: Row<PartRow>;
}

/** A part that is not done. It has no row if it has never been leased. */
export type OpenPart = Pick<NumberedPart, 'number'> & Partial<NumberedPart>;

/** One attempt's part rows. Each write is one small row, and costs the same however many parts there are. */
export class PartLeases {
  readonly #step: Step;
  readonly #keyOf: (number: number) => Key;
  readonly #count: number;
  readonly #isAlone: boolean;
  /** Among how many of the lowest free parts a claim picks at random. A digest needs them strictly in order. */
  readonly #choices: number;
  #highest = 0;
  #hasPassedOver = false;

  constructor(step: Step, { job, file, attempt }: AttemptRef, plan: Plan) {
    this.#step = step;
    this.#keyOf = (number) => keys.part(job, file, attempt, number);
    this.#count = partCount(plan);
    this.#isAlone = plan.workers === 1;
    this.#choices = needsChain(plan.checksum) ? 1 : Math.ceil(plan.workers / WORKERS_PER_CHOICE);
  }

  /** Whether some part has never been leased, as far as this worker knows. */
  get hasFresh(): boolean {
    return this.#highest < this.#count || this.#hasPassedOver;
  }

  /** Leases one of the lowest parts that have never been leased. */
  async claimFresh(): Promise<number | undefined> {
    const { clock } = this.#step.engine.ports;
    for (let mayGuess = this.#isAlone; this.hasFresh; mayGuess = false) {
      const free = mayGuess ? [this.#highest + 1] : await this.#lowestFree();
      const number = free[Math.floor(clock.random() * free.length)];
      this.#hasPassedOver = free.length > 1;
      if (number === undefined || !(await this.takeOver({ number }))) continue;
      this.#highest = Math.max(this.#highest, number);
      return number;
    }
    return undefined;
  }

  /** Leases a part that is as it was surveyed: passed over, given up, or held by someone dead or slow. */
  async takeOver({ number, row }: OpenPart): Promise<boolean> {
    const wasTakenOver = (row && (row.value.wasTakenOver || this.isHeld(row.value))) || undefined;
    const taken: PartRow = { ...row?.value, lease: this.#newLease(), wasTakenOver };
    return (await this.#step.engine.ledger.put(this.#keyOf(number), taken, row)) !== undefined;
  }

  isHeld({ lease }: PartRow): boolean {
    const { clock, presence } = this.#step.engine.ports;
    return isHeld(lease, clock.now(), presence);
  }

  /** Every change by a worker goes through here, so that one who has lost the part changes nothing. */
  async change(number: number, change: (row: PartRow) => PartRow): Promise<void> {
    let isMine = false;
    await this.#step.engine.ledger.update<PartRow>(this.#keyOf(number), (row) => {
      isMine = row?.lease?.owner === this.#step.owner;
      return row && isMine ? change(row) : undefined;
    });
    if (!isMine) throw new PartLost();
  }

  renew(number: number): Promise<void> {
    return this.change(number, (row) => ({ ...row, lease: this.#newLease() }));
  }

  release(number: number): Promise<void> {
    return this.change(number, (row) => ({ ...row, lease: undefined }));
  }

  async get(number: number): Promise<PartRow | undefined> {
    return (await this.#step.engine.ledger.get<PartRow>(this.#keyOf(number)))?.value;
  }

  /** The rows from this part on. */
  async from(number: number): Promise<NumberedPart[]> {
    const { partition, sort } = this.#keyOf(number - 1);
    return this.#note(await this.#step.engine.ledger.query<PartRow>({ partition, prefix: 'part#', after: sort }));
  }

  /** It reads only the top rows. A part that has been passed over for longer is the survey's to find. */
  async #lowestFree(): Promise<number[]> {
    const limit = 1 + (this.#choices - 1) * ROWS_PER_CHOICE;
    const query = { partition: this.#keyOf(1).partition, prefix: 'part#', descending: true, limit };
    const top = this.#note((await this.#step.engine.ledger.query<PartRow>(query)).reverse()).map(
      ({ number }) => number,
    );
    const free: number[] = [];
    for (let number = top.at(-limit) ?? 1; number <= this.#count && free.length < this.#choices; number++) {
      if (!top.includes(number)) free.push(number);
    }
    return free;
  }

  #note(rows: readonly Row<PartRow>[]): NumberedPart[] {
    const parts = rows.map((row) => ({ number: Number(row.key.sort.slice('part#'.length)), row }));
    this.#highest = Math.max(this.#highest, parts.at(-1)?.number ?? 0);
    return parts;
  }

  #newLease(): PartRow['lease'] {
    const { clock, profile } = this.#step.engine.ports;
    return { owner: this.#step.owner, untilMs: clock.now() + profile.leaseMs };
  }
}
