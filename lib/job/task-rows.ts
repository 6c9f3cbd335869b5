// A step that is too long for a function runs on a task. Its row is stored data, and lies beside the step's lease.
// If a function dies between launching a task and writing its id, and the job then stops, nothing can stop that task.
// It exits as soon as it starts, because its job is not running.
import { SECOND } from '../units.js';
import type { JobTask } from './job.js';
import type { Message } from './messages.js';
import type { Key } from './ports.js';

const MAX_SHOWN = 20;

export interface TaskRow {
  /**
   * `idle`: it is to have a task, and has none. `waiting`: as many as are allowed are running. `starting`: one is
   * being launched. `running`: that one has taken the lease. `done`: the step needs no other.
   */
  state: 'idle' | 'waiting' | 'starting' | 'running' | 'done';
  run: number;
  step: Message;
  /** The file or the archive that is too long. */
  name: string;
  /** How many of this run's tasks never started or died, and why the last did. */
  lost: number;
  loss?: string;
  /** By the tasks that have stopped. */
  spentMs: number;
  /** Of the message that asked for the task, so that an outage's waits go on growing. */
  idleHops?: number;
  /** Names one launch. */
  token?: string;
  id?: string;
  /** Until it has an id: when the launch was first tried. */
  launchedAtMs?: number;
  /** The task's, as in the lease. */
  owner?: string;
  beganAtMs?: number;
}

export const TASK_PREFIX = 'task#';

export function taskKeyOf(step: Message): Key {
  return { partition: `job#${step.job}`, sort: TASK_PREFIX + ('file' in step ? step.file : step.kind) };
}

export function isLaunched({ state }: TaskRow): boolean {
  return state === 'starting' || state === 'running';
}

/** The row without its launch. */
export function stopped(row: TaskRow, state: 'idle' | 'waiting' | 'done', nowMs: number): TaskRow {
  const { token, id, launchedAtMs, owner, beganAtMs = nowMs, ...rest } = row;
  return { ...rest, state, spentMs: row.spentMs + Math.max(0, nowMs - beganAtMs) };
}

/** Those that are under way come first. Once the job has stopped, none is. */
export function viewTasks(rows: readonly TaskRow[], isJobRunning: boolean): JobTask[] {
  const tasks = rows.map(({ name, state, spentMs, beganAtMs }): JobTask => {
    const shown = state === 'done' || !isJobRunning ? 'ended' : state === 'idle' ? 'waiting' : state;
    const since = shown === 'running' && { since: new Date(beganAtMs as number).toISOString() };
    return { name, state: shown, seconds: Math.round(spentMs / SECOND), ...since };
  });
  const rank = ({ state }: JobTask): number => ['running', 'starting', 'waiting', 'ended'].indexOf(state);
  return tasks.sort((a, b) => rank(a) - rank(b)).slice(0, MAX_SHOWN);
}
