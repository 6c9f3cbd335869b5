// What a shard does next, as pure functions.
import type { PlannedFile } from '../job/records.js';

/** So many go on whatever the memory, or a shard could wait for ever behind the workers' buffers. */
const ASSURED_FILES = 2;
const MAX_FANNED_OUT = 16;

export function mayStartFile(load: { activeFiles: number; mostFiles: number; hasMemory: boolean }): boolean {
  return load.activeFiles < ASSURED_FILES || (load.activeFiles < load.mostFiles && load.hasMemory);
}

/** A file started now might not end before the deadline. No one slow file costs more than a tenth of the time. */
export function shouldHandOver(
  nowMs: number,
  { startedAtMs, endsAtMs }: { startedAtMs: number; endsAtMs: number },
  slowestFileMs: number,
): boolean {
  return nowMs + Math.min(slowestFileMs, (endsAtMs - startedAtMs) / 10) > endsAtMs;
}

export function partsLeft({ plan, progress }: PlannedFile): number {
  return Math.max(1, Math.ceil((plan.sizeBytes - (progress?.doneBytes ?? 0)) / plan.partBytes));
}

/**
 * The planned files that should have workers: those that have had them, and then enough to want twice the
 * connections, so that the next file is under way when one reaches its last parts.
 */
export function filesForWorkers(planned: readonly PlannedFile[], connections: number): PlannedFile[] {
  const chosen: PlannedFile[] = [];
  let load = 0;
  for (const file of [...planned.filter(({ woken }) => woken), ...planned.filter(({ woken }) => !woken)]) {
    if (!file.woken && (chosen.length >= MAX_FANNED_OUT || load >= 2 * connections)) break;
    chosen.push(file);
    load += Math.min(connections, partsLeft(file));
  }
  return chosen;
}
