import { isHeld } from '../job/leases.js';
import { keys } from '../job/ledger.js';
import type { Key } from '../job/ports.js';
import type { PartRow } from '../job/records.js';
import type { Row } from '../job/rows.js';
import type { Shift } from './shift.js';

/** A claim steps past this many parts that others took first, before it looks up the highest again. */
const CLAIM_STEPS = 4;

/** Another worker has the part now. */
export class PartLost extends Error {}

export interface NumberedPart {
  number: number;
  row: Row<PartRow>;
}

/** One attempt's part rows. Each write is one small row, and costs the same however many parts there are. */
export class PartLeases {
  readonly #shift: Shift;
  readonly #keyOf: (number: number) => Key;
  readonly #count: number;
  /** No part up to this one is without a row. */
  #highest = 0;

  constructor(shift: Shift, file: number, attempt: number, count: number) {
    this.#shift = shift;
    this.#keyOf = (number) => keys.part(shift.job.id, file, attempt, number);
    this.#count = count;
  }

  /** How many parts have never been leased, as far as this worker knows. */
  get freshCount(): number {
    return this.#count - this.#highest;
  }

  /** Leases the lowest part that has never been leased. `isAlone` saves looking for others' claims first. */
  async claimFresh(isAlone: boolean): Promise<number | undefined> {
    const { ledger } = this.#shift.engine;
    for (let steps = isAlone ? 1 : 0; this.freshCount > 0; steps++) {
      if (steps % CLAIM_STEPS === 0) {
        const { partition } = this.#keyOf(1);
        this.#note(await ledger.query<PartRow>({ partition, prefix: 'part#', descending: true, limit: 1 }));
        if (this.freshCount === 0) break;
      }
      const number = this.#highest + 1;
      const isMine = await ledger.put<PartRow>(this.#keyOf(number), { lease: this.#newLease() });
      this.#highest = Math.max(this.#highest, number);
      if (isMine) return number;
    }
    return undefined;
  }

  /** Leases a part that is as it was surveyed: given up, or held by someone dead or slow. */
  async takeOver({ row }: NumberedPart): Promise<boolean> {
    const wasTakenOver = row.value.wasTakenOver || this.isHeld(row.value) || undefined;
    return (
      (await this.#shift.engine.ledger.put(row.key, { ...row.value, lease: this.#newLease(), wasTakenOver }, row)) !==
      undefined
    );
  }

  isHeld({ lease }: PartRow): boolean {
    const { clock, presence } = this.#shift.engine.ports;
    return isHeld(lease, clock.now(), presence);
  }

  /** Every change by a worker goes through here, so that one who has lost the part changes nothing. */
  async change(number: number, change: (row: PartRow) => PartRow): Promise<void> {
    let isMine = false;
    await this.#shift.engine.ledger.update<PartRow>(this.#keyOf(number), (row) => {
      isMine = row?.lease?.owner === this.#shift.owner;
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
    return (await this.#shift.engine.ledger.get<PartRow>(this.#keyOf(number)))?.value;
  }

  /** The rows from this part on. */
  async from(number: number): Promise<NumberedPart[]> {
    const { partition, sort } = this.#keyOf(number - 1);
    return this.#note(await this.#shift.engine.ledger.query<PartRow>({ partition, prefix: 'part#', after: sort }));
  }

  #note(rows: readonly Row<PartRow>[]): NumberedPart[] {
    const parts = rows.map((row) => ({ number: Number(row.key.sort.slice('part#'.length)), row }));
    this.#highest = Math.max(this.#highest, parts.at(-1)?.number ?? 0);
    return parts;
  }

  #newLease(): PartRow['lease'] {
    const { clock, profile } = this.#shift.engine.ports;
    return { owner: this.#shift.owner, untilMs: clock.now() + profile.leaseMs };
  }
}
