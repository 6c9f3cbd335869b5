// What the ledger holds. These shapes are stored data: docs/architecture.md lists their keys.
import type { Checksum } from '../checksum/checksum.js';
import type { Failure } from '../errors.js';
import type { Version } from '../origin/placement.js';
import type { JobFile, JobState } from './job.js';
import type { StoredPart } from './ports.js';
import type { CheckedRequest, SourceFile } from './request.js';

export const FILES_PER_BATCH = 250;

export interface JobRow {
  id: string;
  /** Without `files`, which is kept apart under the name in `givenFiles`. */
  request: CheckedRequest;
  givenFiles?: string;
  createdAtMs: number;
  state: JobState;
  /** Counts resumptions. A file that failed in an earlier run is tried again. */
  run: number;
  resumedAtMs?: number;
  /** How many shards there are. Batch n belongs to shard n modulo this. */
  lanes: number;
  listing: Listing;
  /** Set once no more work may start. The finalizer then cleans up and gives the job its final state. */
  ending?: { isCancelled?: boolean; error?: Failure };
  end?: { atMs: number; tally: Tally; error?: Failure; isAnnounced: boolean };
  callbackToken?: string;
}

export interface Listing {
  isDone: boolean;
  cursor?: string;
  batches: number;
  files: number;
  /** Of the files whose size was listed. */
  bytes: number;
  warnings: string[];
  warningCount: number;
  /** Where the request's headers go when the source itself has no host: to that of its first file. */
  homeUrl?: string;
  /** The destination held nothing when the job began, so its first run need not look before each file. */
  wasEmpty?: boolean;
  /** Of archive members that are being stored as they are listed. */
  streamingBytes?: number;
  error?: Failure;
}

/** Where one member lies in a ZIP or a plain tar. It is stored in the ledger, so it is small and plain JSON. */
export interface Member {
  /** ZIP: the offset of the local header. Tar: the offset of the data. */
  offset: number;
  /** An offset at or past the member's last byte, and not past the start of the next. */
  end: number;
  /** `raw` data starts at `offset`; the others are ZIP methods, behind a local header. */
  method: 'raw' | 'stored' | 'deflate' | 'deflate64';
  packedBytes: number;
  /** The version of the archive that was listed. */
  archive: Version;
}

/** One file of a batch. A batch never changes once it is written. */
export interface FileSpec extends Omit<SourceFile, 'checksum'> {
  /** Safe and unique. Absent only for a single URL that the origin is to name. */
  path?: string;
  checksum?: Checksum;
  member?: Member;
  /** Of a member that was stored as it was listed. */
  place?: Pick<Member, 'offset' | 'archive'>;
  /** Tells this entry from others that wanted the same path. */
  identity?: number;
  /** `verify` found the stored copy damaged. */
  isDamaged?: boolean;
  warning?: string;
  /** Settled while listing, so that no shard takes it up. */
  outcome?: Outcome;
}

export interface Outcome extends Pick<JobFile, 'size' | 'checksum' | 'verified' | 'warnings' | 'error'> {
  state: 'done' | 'skipped' | 'failed';
  /** If the spec has none. */
  path?: string;
}

/** How the next attempt at a file is made: which fallbacks have been used. A row stores it as `approach`. */
export interface Strategy {
  /** 0 is the file's own URL; from 1, its mirrors. */
  source: number;
  useMirrors: boolean;
  useRanges: boolean;
  restarts: number;
}

/** Why an attempt ended, and what had been mixed into it. */
export interface Fault extends Failure {
  wasRanged?: boolean;
  mixed?: Mixture;
}

export type Mixture = 'sources' | 'versions';

export interface Plan {
  path: string;
  uploadId: string;
  sizeBytes: number;
  partBytes: number;
  workers: number;
  /** Where the file starts in the source, if it is a member of an archive. */
  sourceOffset: number;
  version: Version;
  checksum?: Checksum;
  /** Mirrors that the origin announced. */
  mirrors: string[];
  plannedAtMs: number;
}

/** What one worker saw, each heartbeat, so that nobody else need read all the parts. */
export interface Progress {
  atMs: number;
  /** Every part before this one is done. */
  floor: number;
  doneBytes: number;
  /** How many parts were waiting to be taken over. */
  freeParts: number;
}

/** A file with no row is queued, and a small one goes from there to its outcome in one write. */
export type FileRow = {
  run: number;
  attempt: number;
  approach?: Strategy;
  warnings?: string[];
} /** It has a size if it had been planned when its job was stopped. */ & (
  | { state: 'queued'; sizeBytes?: number }
  | { state: 'planned'; plan: Plan; woken?: { run: number; atMs: number }; progress?: Progress }
  | { state: 'faulted'; plan: Plan; fault: Fault }
  | { state: 'ended'; outcome: Outcome }
);

export type PlannedFile = Extract<FileRow, { state: 'planned' }>;

export interface Lease {
  owner: string;
  untilMs: number;
}

/** A part with no row has never been leased. Rows are created in roughly ascending order. */
export interface PartRow {
  lease?: Lease;
  /** It has been taken from a slow holder, which happens at most once. */
  wasTakenOver?: boolean;
  /** The publisher's digest up to the end of this part; for the last part, the checksum itself. */
  hashState?: string;
  stored?: StoredPart;
  /** How often the finalizer has found it spoilt. */
  reopenings?: number;
  mixed?: Mixture;
}

export interface Tally {
  done: number;
  skipped: number;
  failed: number;
  doneBytes: number;
  skippedBytes: number;
  /** Sizes that the listing did not know. */
  foundBytes: number;
  warnings: number;
  /** It is final if it was settled while listing, so that no later run tries it again. */
  firstFailure?: Failure & { path?: string; isFinal?: boolean };
}

/** Tallies are counted afresh from file rows, never added to, so no retry can double them. */
export interface ShardRow {
  run: number;
  /** The shard's first batch that has an unfinished file. */
  nextBatch: number;
  /** Of its batches before that one, and of the rest. */
  settled: Tally;
  current: Tally;
  /** Files that workers are on. Their rows have their progress. */
  fannedOut: number[];
}

/** A lease on a step that must not run twice at once. After its release, `untilMs` says when to expect a successor. */
export interface LeaseRow {
  owner?: string;
  untilMs: number;
}

/** Written before an upload is opened, and removed once it is committed or aborted. */
export interface UploadRow {
  location: string;
  uploadId?: string;
}
