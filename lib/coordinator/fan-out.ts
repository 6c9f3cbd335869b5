// How a shard looks after its large files, which workers fetch.

import { mostWorkers } from '../engine/permits.js';
import { shardConnections } from '../engine/plan.js';
import type { Step } from '../engine/step.js';
import { leaseKeyOf } from '../job/due.js';
import { hostOf } from '../job/file-rules.js';
import { isUnattended } from '../job/leases.js';
import type { BatchFile } from '../job/ledger.js';
import type { Message } from '../job/messages.js';
import type { PlannedFile } from '../job/records.js';
import type { Row } from '../job/rows.js';
import { filesForWorkers, isHeldUp, MAX_FANNED_OUT_IN_ALL, partsLeft } from './shard-decisions.js';

export function plannedRow({ row }: BatchFile): Row<PlannedFile> | undefined {
  return row?.value.state === 'planned' ? (row as Row<PlannedFile>) : undefined;
}

/**
 * Wakes workers for as many of each host's planned files as keep its connections busy, and refills slots that have been
 * left empty. Gives the hosts of which some files must wait. The rows of those that it wakes are read anew.
 */
export async function fanOut(step: Step, planned: readonly BatchFile[]): Promise<Set<string>> {
  const { clock, profile } = step.engine.ports;
  const { run } = step.job;
  const byHost = new Map<string, Map<PlannedFile, BatchFile>>();
  const fullHosts = new Set<string>();
  let room = MAX_FANNED_OUT_IN_ALL;
  for (const file of planned) {
    const [host, { value }] = [hostOf(file.spec), plannedRow(file) as Row<PlannedFile>];
    if (isHeldUp(value, run, clock.now())) continue;
    byHost.set(host, (byHost.get(host) ?? new Map<PlannedFile, BatchFile>()).set(value, file));
    if (value.woken) room--;
  }
  const due = [...byHost].flatMap(([host, files]) => {
    const chosen = filesForWorkers([...files.keys()], shardConnections(step.job)).filter(
      ({ woken }) => woken || room-- > 0,
    );
    if (chosen.length < files.size) fullHosts.add(host);
    return chosen
      .filter(({ woken }) => woken?.run !== run || clock.now() - woken.atMs > profile.leaseMs)
      .map((each) => files.get(each) as BatchFile);
  });
  await Promise.all(due.map((file) => wake(step, file)));
  return fullHosts;
}

async function wake(step: Step, file: BatchFile): Promise<void> {
  const row = plannedRow(file) as Row<PlannedFile>;
  const { ledger, ports } = step.engine;
  const { id: job, run } = step.job;
  const { attempt, plan, woken } = row.value;
  // A new run does not wait for the successors that an earlier one had put off.
  const slots = woken?.run === run ? await ledger.slots(job, file.index, attempt) : undefined;
  const workers = Math.min(plan.workers, partsLeft(row.value), mostWorkers(step.job));
  const messages = Array.from({ length: workers }, (_, slot): Message => {
    return { kind: 'parts', job, file: file.index, attempt, seat: slot };
  }).filter((message) => isUnattended(slots?.get(leaseKeyOf(message).sort), ports.clock.now(), ports.presence));
  if (messages.length > 0) await ports.queue.send(messages);
  const noted = { run, atMs: ports.clock.now() };
  await ledger.update<PlannedFile>(row.key, (latest) => {
    return latest?.state === 'planned' && latest.attempt === attempt ? { ...latest, woken: noted } : undefined;
  });
  file.row = await ledger.file(job, file.index);
}
