// How a shard looks after its large files, which workers fetch.

import { shardConnections } from '../engine/plan.js';
import type { Step } from '../engine/step.js';
import { leaseKeyOf } from '../job/due.js';
import { isUnattended } from '../job/leases.js';
import type { BatchFile } from '../job/ledger.js';
import type { Message } from '../job/messages.js';
import type { PlannedFile } from '../job/records.js';
import type { Row } from '../job/rows.js';
import { filesForWorkers, partsLeft } from './shard-decisions.js';

export function plannedRow({ row }: BatchFile): Row<PlannedFile> | undefined {
  return row?.value.state === 'planned' ? (row as Row<PlannedFile>) : undefined;
}

/**
 * Wakes workers for as many of the planned files as keep the shard's connections busy, and refills slots that have been
 * left empty. Says whether some files must wait. The rows of those that it wakes are read anew.
 */
export async function fanOut(step: Step, planned: readonly BatchFile[]): Promise<boolean> {
  const { clock, profile } = step.engine.ports;
  const files = new Map(planned.map((file) => [(plannedRow(file) as Row<PlannedFile>).value, file]));
  const chosen = filesForWorkers([...files.keys()], shardConnections(step.job));
  const due = chosen.filter(({ woken }) => woken?.run !== step.job.run || clock.now() - woken.atMs > profile.leaseMs);
  await Promise.all(due.map((each) => wake(step, files.get(each) as BatchFile)));
  return chosen.length < planned.length;
}

async function wake(step: Step, file: BatchFile): Promise<void> {
  const row = plannedRow(file) as Row<PlannedFile>;
  const { ledger, ports } = step.engine;
  const { id: job, run } = step.job;
  const { attempt, plan, woken } = row.value;
  const slots = woken && (await ledger.slots(job, file.index, attempt));
  const messages = Array.from({ length: Math.min(plan.workers, partsLeft(row.value)) }, (_, slot): Message => {
    return { kind: 'parts', job, file: file.index, attempt, seat: slot };
  }).filter((message) => isUnattended(slots?.get(leaseKeyOf(message).sort), ports.clock.now(), ports.presence));
  if (messages.length > 0) await ports.queue.send(messages);
  const noted = { run, atMs: ports.clock.now() };
  await ledger.update<PlannedFile>(row.key, (latest) => {
    return latest?.state === 'planned' && latest.attempt === attempt ? { ...latest, woken: noted } : undefined;
  });
  file.row = await ledger.file(job, file.index);
}
