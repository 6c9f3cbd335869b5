import { type FileChange, hasEnded, type Job, type Jobs } from './job.js';

/** While the job runs, so that a slow reader does not keep its follower from seeing a pause or a fault. */
const PAGES_AT_A_TIME = 10;

/** Passes each of a job's changes on once, as it is settled. */
export class ChangeFeed {
  readonly #jobs: Jobs;
  readonly #id: string;
  readonly #onChange: (change: FileChange) => unknown;
  #next: string | undefined = '0';

  constructor(jobs: Jobs, id: string, onChange: (change: FileChange) => unknown) {
    this.#jobs = jobs;
    this.#id = id;
    this.#onChange = onChange;
  }

  async catchUp({ state }: Job): Promise<void> {
    for (let pages = 0; this.#next !== undefined && (hasEnded(state) || pages < PAGES_AT_A_TIME); pages++) {
      const asked: string = this.#next;
      const { items, next } = await this.#jobs.changes(this.#id, { next: asked, limit: 1000 });
      for (const change of items) await this.#onChange(change);
      this.#next = next;
      if (next === asked) return;
    }
  }
}
