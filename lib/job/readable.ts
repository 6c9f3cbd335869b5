// Whether a new job can build on an earlier one. An earlier job with a damaged row is left alone.
import { keys, type Ledger } from './ledger.js';
import type { JobRow } from './records.js';
import { viewJob } from './views.js';

/** Whether the job can be shown and paused, which reads only its files in flight. A job that does not exist counts as readable. */
export function canBeFollowed(ledger: Ledger, id: string): Promise<boolean> {
  return isReadable(ledger, async () => {
    const [snapshot] = await Promise.all([ledger.snapshot(id), ledger.get(keys.runner(id))]);
    if (!snapshot || snapshot.job.end) return;
    await viewJob(ledger, snapshot, { interrupted: true });
    const readSlots = async (file: number): Promise<unknown> =>
      ledger.slots(id, file, (await ledger.file(id, file))?.value.attempt ?? 0);
    await Promise.all(snapshot.shards.flatMap(({ fannedOut }) => fannedOut.map(readSlots)));
  });
}

/** Whether the job's files can be counted and its parts taken over. This reads the row of every file. */
export function canBeClosed(ledger: Ledger, job: JobRow): Promise<boolean> {
  return isReadable(ledger, async () => {
    await ledger.uploads(job.id);
    for await (const files of ledger.batches(job)) {
      for (const { index, row } of files) {
        if (row?.value.state !== 'planned') continue;
        await ledger.query({ partition: keys.part(job.id, index, row.value.attempt, 0).partition, prefix: '' });
      }
    }
  });
}

async function isReadable(ledger: Ledger, read: () => Promise<void>): Promise<boolean> {
  return (await ledger.unlessUnreadable(read().then(() => true))) ?? false;
}
