// Under `delete`, the name of a gone file goes to the listed file that wants it, and so does a name that is free again.
// The new file replaces the old one in one step, so readers never find the name empty. That is a deletion like any
// other: the limits are applied first, and the old file must be as the record has it.

import { isAsRecorded } from '../../destination/deletion.js';
import { ExistingFile } from '../../destination/existing.js';
import { unmarked } from '../../destination/names.js';
import { copyIn, type Entry } from '../../destination/record/format.js';
import { rethrowInterruption } from '../../destination/retries.js';
import type { Step } from '../../engine/step.js';
import type { Copy } from '../../job/records.js';
import { sourceIdOf } from '../../origin/url.js';
import type { Catalog, Wanted } from './catalog.js';
import type { GoneFiles } from './gone.js';
import type { Inventory } from './inventory.js';

/** What stands between a file and the name that it wants: nothing, or a file that it may replace. */
export interface Vacancy {
  holder?: Entry;
  /** The holder's file is really there. */
  isOccupied?: boolean;
}

export class FreedNames {
  readonly #step: Step;
  readonly #inventory: Inventory;
  readonly #catalog: Catalog;
  readonly #gone: GoneFiles;

  constructor(step: Step, inventory: Inventory, catalog: Catalog, gone: GoneFiles) {
    this.#step = step;
    this.#inventory = inventory;
    this.#catalog = catalog;
    this.#gone = gone;
  }

  /** Whether only the whole listing can show that the file must do without its name. `kept` is its own entry. */
  mayBeFreed(wanted: Wanted, kept: Entry | undefined): boolean {
    const { request } = this.#step.job;
    const path = wishOf(wanted);
    if (!request.delete || kept?.path === path || this.#inventory.record.damage) return false;
    const { failure, skipReason } = wanted.file;
    if (failure || skipReason !== undefined || request.ifExists === 'skip' || request.ifExists === 'fail') return false;
    // Only a suffix is worth a new name.
    if (kept && wanted.pinnedPath === undefined && unmarked(kept.path) === kept.path) return false;
    const holder = this.#inventory.holderOf(path);
    return (holder ? this.#inventory.isOwn(holder) : kept !== undefined) && this.#catalog.isFree(path);
  }

  /** Gives nothing if the name stays taken. Before the listing is whole, no file counts as gone. */
  async vacancyFor(wanted: Wanted, { isWhole }: { isWhole: boolean }): Promise<Vacancy | undefined> {
    const path = wishOf(wanted);
    const holder = this.#inventory.holderOf(path);
    const inTheWay = holder ? [holder] : this.#inventory.obstaclesTo(path);
    if (!inTheWay.every((entry) => isWhole && this.#gone.isDeletable(entry))) return undefined;
    // A file and a folder cannot change places in one step. The finalizer deletes these, and the file is tried again.
    if (!holder && inTheWay.length > 0) return {};
    const recorded = copyIn(holder);
    if (this.#inventory.survey?.listedAs(path, recorded) === 'recorded') return { holder, isOccupied: true };
    const found = await this.#identify(wanted, recorded);
    // An interrupted job may have stored this very file there.
    if (found === null || found?.id === sourceIdOf(wanted.file.url)) return { holder };
    return recorded && isAsRecorded(found, recorded) ? { holder, isOccupied: true } : undefined;
  }

  #identify(wanted: Wanted, recorded: Copy | undefined): Promise<Copy | null | undefined> {
    const path = wishOf(wanted);
    const { url, member, place } = wanted.file;
    return new ExistingFile(this.#step, { url, path, recorded, member, place }, path)
      .identify()
      .catch(rethrowInterruption);
  }
}

export const wishOf = ({ pinnedPath, name }: Wanted): string => pinnedPath ?? name;
