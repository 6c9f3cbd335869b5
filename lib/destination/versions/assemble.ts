// Makes a folder hold exactly some files, by copying those that it lacks from another folder of the same store. It goes
// on across invocations.
import { concurrently } from '../../concurrently.js';
import { checkpointed } from '../../engine/checkpoints.js';
import type { Step } from '../../engine/step.js';
import type { StoredName } from '../../job/ports.js';
import { Copier } from '../copier.js';
import type { Entry } from '../record/format.js';
import type { MirrorRecord } from '../record/record.js';
import { withRetries } from '../retries.js';

/** The store does the work of a copy, so many can be under way. */
export const AT_ONCE = 64;
const FILES_PER_PAGE = 1000;

interface Assembly {
  /** Tells this work's checkpoints from others of the job. */
  name: string;
  files: MirrorRecord;
  from: string | undefined;
  to: string;
  /** Deals with a file that does not belong in the folder. */
  onStray(location: string): Promise<unknown>;
}

/** By the number of each entry whose stamp is not that of its file in the folder. */
type NewStamps = Map<number, string>;

/** What the folder has at an entry's path. */
const [ABSENT, AS_RECORDED, OTHER] = [0, 1, 2];

export async function assemble(step: Step, assembly: Assembly): Promise<NewStamps> {
  const { name, files } = assembly;
  const { found, isUpToDate } = await clearOut(step, assembly);
  const copier = await Copier.for(step);
  const pages = checkpointed<[number, string][]>(step, `${name}-copies`, async function* (_, done) {
    for (let start = done * FILES_PER_PAGE; start < files.count; start += FILES_PER_PAGE) {
      const numbers = Array.from(
        { length: Math.min(FILES_PER_PAGE, files.count - start) },
        (_, index) => start + index,
      );
      const page: [number, string][] = [];
      await concurrently(
        numbers.filter((number) => found[number] !== AS_RECORDED),
        AT_ONCE,
        async (number) => {
          const entry = files.at(number);
          // An earlier invocation may have copied some of the page that it was on.
          const mayBeThere = found[number] !== ABSENT || (start === done * FILES_PER_PAGE && !isUpToDate);
          const stamp =
            (mayBeThere && (await earlierCopy(step, assembly, entry))) || (await copy(step, copier, assembly, entry));
          if (stamp !== entry.stamp) page.push([number, stamp]);
        },
      );
      yield page;
    }
  });
  const stamps: NewStamps = new Map();
  for await (const page of pages) for (const [number, stamp] of page) stamps.set(number, stamp);
  return stamps;
}

/** Hands over the folder's strays, and says what it has at each entry's path, and whether this invocation saw that. */
async function clearOut(
  step: Step,
  { name, files, to, onStray }: Assembly,
): Promise<{ found: Uint8Array; isUpToDate: boolean }> {
  const { store } = step.engine.ports;
  let isUpToDate = false;
  const pages = checkpointed<StoredName[]>(step, `${name}-listing`, async function* (last) {
    isUpToDate = last === undefined;
    for await (const page of store.list(to, step.signal, last?.at(-1)?.path)) {
      const strays = page.filter(({ path }) => files.numberOf(path) === undefined);
      await concurrently(strays, AT_ONCE, ({ path }) => onStray(to + path));
      yield page;
    }
  });
  const found = new Uint8Array(files.count);
  for await (const page of pages) {
    for (const { path, sizeBytes, stamp } of page) {
      const number = files.numberOf(path);
      if (number === undefined) continue;
      const entry = files.at(number);
      found[number] = entry.size === sizeBytes && entry.stamp === stamp ? AS_RECORDED : OTHER;
    }
  }
  return { found, isUpToDate };
}

/** A copy keeps its source's metadata, though not always its stamp. A job writes only one file to a path. */
async function earlierCopy(step: Step, { to }: Assembly, { path, size, job }: Entry): Promise<string | undefined> {
  // Not `statOf`, which shows the base's file where a draft has none.
  const stored = await withRetries(step, () => step.engine.ports.store.stat(to + path));
  return stored && stored.sizeBytes === size && job !== undefined && stored.provenance?.writer === job
    ? stored.stamp
    : undefined;
}

async function copy(step: Step, copier: Copier, { from, to }: Assembly, entry: Entry): Promise<string> {
  const { path, size = 0, stamp = '', job } = entry;
  const copied = await copier.copy({ location: (from ?? to) + path, stamp, sizeBytes: size }, to + path);
  // The page may be more than an invocation can copy. The next one goes on from the copies that `earlierCopy` knows.
  if (job !== undefined) step.hasProgressed = true;
  return copied;
}
