// What a destination holds as a listing begins: its record, what is really there, and which of it is this source's.
import { FormerPaths } from '../../destination/former-paths.js';
import { KeptNames } from '../../destination/kept-names.js';
import { folded, foldersOf, rulesFor } from '../../destination/names.js';
import { readDamaged } from '../../destination/record/damaged.js';
import { copyIn, type Entry } from '../../destination/record/format.js';
import { isLongGone } from '../../destination/record/merge.js';
import { isListedBy, isOnlyListedBy, isSurelyListedBy, sourceIn } from '../../destination/record/ownership.js';
import { holdsName, type MirrorRecord } from '../../destination/record/record.js';
import { Said } from '../../destination/record/said.js';
import { readRecord } from '../../destination/record/write.js';
import { Survey } from '../../destination/survey.js';
import type { Step } from '../../engine/step.js';
import { type Source, sourceOf } from '../../job/source-identity.js';

/** How many of the record's stored files are surely one source's. The limits on deleting are measured against these. */
export class Census {
  files = 0;
  /** Those that a release has named, or that have gone since. */
  released = 0;
  longGone = 0;
  held = 0;

  /** `sign` is -1 for an entry that was counted, but is out of this run's reach. */
  count(entry: Entry, sign: 1 | -1 = 1): void {
    this.files += sign;
    if (entry.gone || entry.unreleased !== 'added') this.released += sign;
    if (isLongGone(entry)) this.longGone += sign;
    else if (entry.gone) this.held += sign;
  }

  copy(): Census {
    return Object.assign(new Census(), this);
  }

  /** What a refused run has added is left out, or the same run would pass when it is repeated. */
  get before(): number {
    return this.held > 0 ? this.released : this.files;
  }
}

export class Inventory {
  /** These are there once `open` has resolved. */
  source: Source | undefined;
  record!: MirrorRecord;
  names!: KeptNames;
  readonly formerPaths = new FormerPaths();
  /** Under `unpack`, by the path of their archive: the numbers of the source's members that are not gone. */
  readonly members = new Map<string, number[]>();
  survey: Survey | undefined;
  damaged!: ReadonlySet<string>;
  said!: Said;
  /** A run of this source that succeeded has stored a file that could not be verified. */
  hasUnverified = false;
  census = new Census();
  /** Stored files that an address has listed which differs from this one only in what may be a token. */
  inDoubt = 0;
  /** Files that are not surely this source's alone. */
  ofOthers = 0;
  #unowned = 0;
  #lastVariant: string | undefined;
  /** A versioned destination has one source, whatever the tokens in its address. */
  #hasOneSource = false;

  static async open(step: Step): Promise<Inventory> {
    const inventory = new Inventory();
    inventory.#hasOneSource = step.job.request.versioned === true;
    await inventory.#read(step);
    return inventory;
  }

  /** No other source lists it. An entry of format 1 may be anyone's, and sources with no address count as one. */
  isOwn(entry: Entry): boolean {
    return entry.sources ? isOnlyListedBy(entry, this.source) : entry.id === undefined || !this.source;
  }

  isInDoubt(entry: Entry): boolean {
    return (
      !this.#hasOneSource && isListedBy(entry, this.source) && !isSurelyListedBy(entry, this.source, this.#lastVariant)
    );
  }

  isSurelyOwn(entry: Entry): boolean {
    return this.isOwn(entry) && !this.isInDoubt(entry);
  }

  /** The entry that keeps other files from this path, if there is one. */
  holderOf(path: string): Entry | undefined {
    const entry = this.record.get(path);
    return entry && holdsName(entry) ? entry : undefined;
  }

  /** On a disk: the recorded files that are where this path needs a folder, or that make it a folder. */
  obstaclesTo(path: string): Entry[] {
    const { record, names } = this;
    if (record.rules === 's3') return [];
    const found = foldersOf(path).flatMap((folder) => this.holderOf(folder) ?? []);
    const prefix = `${folded(path, record.rules)}/`;
    for (const entry of names.isFolder(path) ? record : []) {
      if (holdsName(entry) && folded(entry.path, record.rules).startsWith(prefix)) found.push(entry);
    }
    return found;
  }

  async #read(step: Step): Promise<void> {
    const { request } = step.job;
    const mayBeOwn = (entry: Entry): boolean => !entry.sources || isListedBy(entry, this.source);
    this.names = new KeptNames(rulesFor(request.to), mayBeOwn);
    const reading = readRecord(step, (entry, number, record) => {
      if (number === 0) this.source = sourceIn(record, request);
      this.names.add(entry, number);
      const mayBeSought = (request.layout ?? request.minAge ?? entry.sourcePath) !== undefined;
      if (mayBeSought && mayBeOwn(entry)) this.formerPaths.add(entry, number);
      if (number === 0) this.members.clear();
      if (request.unpack && mayBeOwn(entry)) this.#noteMember(entry, number);
      if (entry.verified === 'none' && !entry.foreign && !entry.unreleased && mayBeOwn(entry))
        this.hasUnverified = true;
      this.#count(entry, number);
    });
    const expected = reading.then(
      () => this.census.files + this.inDoubt + this.#unowned,
      () => 0,
    );
    const all = [reading, Survey.of(step, expected), readDamaged(step)] as const;
    // Nothing may still be running when one of them rejects.
    await Promise.allSettled(all);
    [this.record, this.survey, this.damaged] = await Promise.all(all);
    this.source = sourceIn(this.record, request);
    this.said = new Said(step.job, this.record);
    this.#lastVariant = await this.#variantOfLastJob(step);
    for (let number = 0; this.#lastVariant !== undefined && number < this.record.count; number++)
      this.#count(this.record.at(number), number);
  }

  #noteMember({ sourcePath, memberName, gone }: Entry, number: number): void {
    if (sourcePath === undefined || memberName === undefined || gone) return;
    const numbers = this.members.get(sourcePath) ?? [];
    this.members.set(sourcePath, numbers);
    numbers.push(number);
  }

  #count(entry: Entry, number: number): void {
    // After a fault the record is read from its start again.
    if (number === 0) [this.census, this.inDoubt, this.ofOthers, this.#unowned] = [new Census(), 0, 0, 0];
    if (!this.isSurelyOwn(entry)) this.ofOthers++;
    if (!entry.sources) this.#unowned++;
    else if (!isListedBy(entry, this.source) || !copyIn(entry)) return;
    else if (this.isInDoubt(entry)) this.inDoubt++;
    else this.census.count(entry);
  }

  /** A record from before variants were kept names the job that wrote it, and the ledger may still have its request. */
  async #variantOfLastJob({ engine }: Step): Promise<string | undefined> {
    const last = this.record.sources[this.source?.id ?? ''] ?? this.record.sources[this.source?.former?.id ?? ''];
    const job = last && last.turn === undefined ? await engine.ledger.jobIfReadable(last.job) : undefined;
    return job && sourceOf(job.request)?.variant;
  }
}
