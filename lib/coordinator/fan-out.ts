// How a lane looks after its large files, which workers fetch.

import { laneConnections } from '../engine/plan.js';
import type { Shift } from '../engine/step.js';
import { leaseKeyOf } from '../job/due.js';
import { isUnattended } from '../job/leases.js';
import type { BatchFile } from '../job/ledger.js';
import type { Message } from '../job/messages.js';
import type { PlannedFile } from '../job/records.js';
import type { Row } from '../job/rows.js';

const MAX_FANNED_OUT = 16;

export function plannedRow({ row }: BatchFile): Row<PlannedFile> | undefined {
  return row?.value.state === 'planned' ? (row as Row<PlannedFile>) : undefined;
}

function partsLeft({ plan, progress }: PlannedFile): number {
  return Math.max(1, Math.ceil((plan.sizeBytes - (progress?.doneBytes ?? 0)) / plan.partBytes));
}

/**
 * Wakes workers for as many of the planned files as keep the lane's connections busy, and refills seats that have been
 * left empty. Says whether some files must wait. The rows of those that it wakes are read anew.
 */
export async function fanOut(shift: Shift, planned: readonly BatchFile[]): Promise<boolean> {
  const { clock, profile } = shift.engine.ports;
  const connections = laneConnections(shift.job);
  const isStarted = (file: BatchFile): boolean => plannedRow(file)?.value.woken !== undefined;
  const wakings: Promise<void>[] = [];
  let running = 0;
  let load = 0;
  // Twice the connections, so that the next file is under way when one reaches its last parts.
  for (const file of [...planned.filter(isStarted), ...planned.filter((each) => !isStarted(each))]) {
    const row = plannedRow(file) as Row<PlannedFile>;
    const { woken } = row.value;
    if (!woken && (running >= MAX_FANNED_OUT || load >= 2 * connections)) break;
    running++;
    load += Math.min(connections, partsLeft(row.value));
    if (woken?.run !== shift.job.run || clock.now() - woken.atMs > profile.leaseMs)
      wakings.push(wake(shift, file, row));
  }
  await Promise.all(wakings);
  return running < planned.length;
}

async function wake(shift: Shift, file: BatchFile, row: Row<PlannedFile>): Promise<void> {
  const { ledger, ports } = shift.engine;
  const { id: job, run } = shift.job;
  const { attempt, plan, woken } = row.value;
  const seats = woken && (await ledger.seats(job, file.index, attempt));
  const steps = Array.from({ length: Math.min(plan.workers, partsLeft(row.value)) }, (_, seat): Message => {
    return { kind: 'parts', job, file: file.index, attempt, seat };
  }).filter((step) => isUnattended(seats?.get(leaseKeyOf(step).sort), ports.clock.now(), ports.presence));
  if (steps.length > 0) await ports.queue.send(steps);
  const noted = { run, atMs: ports.clock.now() };
  await ledger.update<PlannedFile>(row.key, (latest) => {
    return latest?.state === 'planned' && latest.attempt === attempt ? { ...latest, woken: noted } : undefined;
  });
  file.row = await ledger.file(job, file.index);
}
