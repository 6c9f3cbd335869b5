// What the ledger holds. These shapes are stored data: `keys` in ledger.ts says where each is.
import type { Checksum } from '../checksum/checksum.js';
import type { Failure } from '../errors.js';
import type { Serving } from '../origin/host-kinds.js';
import type { Mixture, Strategy } from '../origin/pace/fallbacks.js';
import type { SavedWaits } from '../origin/pace/waits.js';
import type { Version } from '../origin/placement.js';
import type { Change, JobFile, JobState, Sent } from './job.js';
import type { Masks } from './masks.js';
import type { Fragment, StoredPart } from './ports.js';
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
  /** How many functions the account could run at once when this run began, if that is few enough to matter. */
  quota?: number;
  listing: Listing;
  /** Set once no more work may start. The finalizer then cleans up and gives the job its final state. */
  ending?: {
    atMs?: number;
    isCancelled?: boolean;
    error?: Failure;
    successor?: string;
    isStuck?: boolean;
    /** The name under which a release is about to be written. */
    releaseName?: string;
    release?: string;
    /** Where a rollback moves the pointer. */
    rollback?: { from: string; to: string };
  };
  end?: { atMs: number; tally: Tally; isAnnounced: boolean } & Closing;
  callbackToken?: string;
  schedule?: string;
  dataset?: string;
  masks?: Masks;
  /** On one machine: the S3 store that it began to write to, since two stores may each have a bucket of one name. */
  store?: string;
  /** The job that has taken over this one's unpublished version. It is its own id if none may. */
  draftHeir?: string;
  /** The interrupted jobs that this one has superseded. What they stored counts as its own. */
  predecessors?: string[];
}

/** What came of bringing the destination's record up to date. */
export interface Closing {
  error?: Failure;
  deleted?: number;
  release?: string;
  /** The version that readers see as the job ends, if it has every file of its source. */
  version?: string;
  warnings?: string[];
}

/** For each `match` template, the ranks of the values that `newest` has chosen, greatest first. */
export type NewestChoice = string[][];

export interface Listing {
  isDone: boolean;
  cursor?: string;
  batches: number;
  files: number;
  /** Of the files whose size was listed. */
  bytes: number;
  warnings: string[];
  warningCount: number;
  /** Warnings that need no action, and that an earlier run has said. */
  notes?: string[];
  /** The keys of those that this job is the first to say, for the record. */
  said?: string[];
  /** An earlier run has stored a file of this source that could not be verified. */
  hadUnverified?: boolean;
  /** The source's own host when it has none in its address: that of its first file. */
  homeUrl?: string;
  /** Set by a resumption. No shard runs until the files that count as stored have been looked for again. */
  mustRecheck?: boolean;
  /** The last run that must go back to files which its shards had counted as settled. */
  reopenedInRun?: number;
  /** The run that began because gone files had been deleted out of the way of listed ones. */
  unblockedInRun?: number;
  /** What `newest` has chosen. It holds for every later invocation and run. */
  choice?: NewestChoice;
  /** Orders this listing among the source's others, whatever their machines' clocks say. */
  turn?: number;
  /** On a disk: when an earlier job began that never wrote the record. */
  unrecordedSinceMs?: number;
  /** Only after a whole listing. */
  gone?: GoneSummary;
  /** What is wrong with the record that the listing was held against. */
  recordDamage?: string;
  /** Why the listing may lack files. */
  doubt?: string;
  /** At least so many pages name the members that were stored before their batch was written. */
  earlyPages?: number;
  /** An invocation may have stored members, and ended before it wrote their batch. */
  wasCutShort?: boolean;
  /** Of archive members that are being stored as they are listed. */
  streamingBytes?: number;
  error?: Failure;
}

/** The record's entries for this source that the filters take, and that it no longer lists. */
export interface GoneSummary {
  /** The name of the ledger's pages that hold them. */
  pages: string;
  count: number;
  /** How many of them no release has been written for. */
  unreleased: number;
  /** How many files `delete` would remove, or has let other files replace. Those that only change their name are left out. */
  deletable: number;
  /** How many files the record had for this source and these filters. */
  before: number;
  /** How many of those had left the source in earlier runs, without its shrinking. */
  longGone?: number;
}

export interface GoneFile {
  path: string;
  size?: number;
  stamp?: string;
  /** Only one that is `stored` may be deleted. One that was `never stored` is no change, and is merely forgotten. */
  is: 'stored' | 'missing' | 'shared' | 'foreign' | 'never stored';
  /** It is still listed, and this job stores it under a better name. */
  isRenamed?: boolean;
}

/** What is known of a file at the destination. */
export interface Copy {
  size: number;
  checksum?: Checksum;
  verified: NonNullable<JobFile['verified']>;
  /** It was decompressed from this. */
  sent?: Sent;
  /** It still has this Content-Encoding. */
  encoding?: string;
  /** Stands for the URL that it came from, query and all. */
  id?: string;
  /** The origin's. */
  etag?: string;
  lastModified?: string;
  /** The store's. */
  stamp?: string;
  /** The job that wrote it. */
  job?: string;
  /** Something else wrote it, and it was not adopted. */
  foreign?: boolean;
  /** It is from a compressed tar whose stream has not passed its check. */
  unproven?: boolean;
}

/** Why a file is fetched, and what it takes the place of. */
export interface Cause {
  change: 'added' | 'updated';
  reason: string;
  /** Of the copy that is there, if that is sound. The same bytes again are no change. */
  checksum?: Checksum;
  /** The size of the file that is there, which `maxShrink` goes by. */
  storedBytes?: number;
  /** That copy, if it may stay where the same bytes arrive. */
  mayStay?: Pick<Copy, 'size' | 'stamp' | 'job'>;
  /** That copy is itself a change that no release has named. */
  unreleased?: 'added' | 'updated';
  /** That copy was unverified or, for a new file, another of its source was. */
  wasUnverified?: boolean;
  /** Warnings: that it replaces a stranger, which holds only if the bytes differ, and that it may not be the file. */
  warning?: string;
  doubt?: string;
}

/** Where one member lies in a ZIP or a plain tar. It is stored in the ledger, so it is small and plain JSON. */
export interface Member {
  /** ZIP: the offset of the local header. Tar: the offset of the data. */
  offset: number;
  /** An offset at or past the member's last byte, and not past the start of the next. */
  end: number;
  /** `raw` data starts at `offset`; the others are ZIP methods, behind a local header. */
  method: 'raw' | 'stored' | 'deflate' | 'deflate64' | 'bzip2' | 'zstd' | 'xz';
  packedBytes: number;
  /** The version of the archive that was listed. */
  archive: Version;
}

/**
 * What one reading of an archive under `unpack` has found. Each of its members carries this, so the record shows by
 * itself whether it has them all.
 */
export interface ArchiveFacts extends Pick<Version, 'sizeBytes' | 'etag' | 'lastModified'> {
  checksum?: Checksum;
  /** How many members the reading gave. */
  members: number;
  /** Stands for the options that chose them. Absent if the archive may have had more. */
  options?: string;
}

/** Which of its source's files a stored file is, where its own path does not say so. */
export interface Lineage {
  /** Under `layout` or `unpack`: the source's path for it, or for its archive. The filters go by this. */
  sourcePath?: string;
  /** Under `unpack`: its name in that archive. */
  memberName?: string;
  archive?: ArchiveFacts;
  /** Under a layout with {landed}: the time of the run that first stored it, in ISO 8601. */
  landed?: string;
}

/** One file of a batch. A batch never changes once it is written. */
export interface FileSpec extends Omit<SourceFile, 'checksum' | 'columns'>, Lineage {
  /** Safe and unique. Absent only for a single URL that the origin is to name. */
  path?: string;
  checksum?: Checksum;
  member?: Member;
  /** Of a member that only the listing can store, because no later step can fetch it. */
  place?: Pick<Member, 'offset' | 'archive'>;
  /** A member's own date, if the request keeps dates or adopts files. */
  modifiedMs?: number;
  /** Tells this entry from others that wanted the same path. */
  identity?: number;
  /** The path that it wanted, if it has another. */
  name?: string;
  /** The source's path for it, if `decompress` has taken an extension off that. */
  listedPath?: string;
  /** Only in a dry run: what the holes of `match` have matched. */
  holes?: Record<string, string>;
  /** It stands for a folder that could not be listed. */
  isFolder?: boolean;
  /** That folder's files could have any path. */
  mayHideAnyPath?: boolean;
  /** What the record says of the copy at its path. */
  recorded?: Copy;
  /** What the destination's listing showed at its path, if that saves a look. */
  listedAs?: 'absent' | 'recorded';
  /** A change that an earlier job made, and that no release has named yet. */
  unreleased?: 'added' | 'updated';
  /** The recorded copy's URL differs only in its query, and is of no other listed file. */
  hasNewQuery?: boolean;
  /** The recorded copy is of another URL, and the address that listed it may be another source's. */
  isOwnerInDoubt?: boolean;
  /** A gone file has a name that this one needs for a folder, or the other way round. */
  isBlocked?: boolean;
  /** It takes the name of a stored file that `delete` would otherwise remove. */
  replacesGone?: boolean;
  /** The path that it has had until `delete` freed the one that it wanted, or under another layout. */
  formerPath?: string;
  /** Under another layout: what the record says of the copy at that path. */
  formerCopy?: Copy;
  /** Its checksum is a release's, so it does not show that the origin still has that file. */
  isPinned?: boolean;
  /** It is a member of a stream whose own check comes last. */
  isProvisional?: boolean;
  /** It was linked from a page that is no index, so it may be a page too. */
  isUnvouched?: boolean;
  /** Its size is from a folder's or a bucket's listing, so the file's own reply overrules it. */
  isSizeHint?: boolean;
  /** The same for the files of a range to `now` that differ only in their date. */
  series?: string;
  /** `verify` found the stored copy damaged. */
  isDamaged?: boolean;
  warning?: string;
  /** What an earlier run has warned of: the name that the file was stored under, or why it was passed over. */
  said?: 'name' | 'skip';
  /** Settled while listing, so that no shard takes it up. */
  outcome?: Outcome;
}

export interface Outcome
  extends Pick<JobFile, 'size' | 'checksum' | 'verified' | 'sent' | 'reason' | 'warnings' | 'error'> {
  state: 'done' | 'skipped' | 'failed';
  change?: Exclude<Change, 'gone'>;
  /** A change by an earlier job that never wrote the record, and so wrote no release either. */
  unreleased?: 'added' | 'updated';
  /** The rest of what is known of the copy, if the record does not have that yet. */
  copy?: Omit<Copy, 'size' | 'checksum' | 'verified' | 'sent'>;
  /** It has failed this checksum, and the stored copy is of the same version. */
  expected?: Checksum;
  /** It is unverified, and that is no news. */
  wasUnverified?: boolean;
  /** It is skipped because its origin does not have it. */
  isMissing?: boolean;
  /** It is skipped because of `minAge`, and its stored copy stays. */
  isTooYoung?: boolean;
  /** It is copied from its former path, and not fetched. */
  isCopied?: boolean;
  /** It is missing from a range to `now`, and no later file is known to exist. It does not count as listed. */
  isUnpublished?: boolean;
  /** It is missing from a range to `now`, and not at the end. */
  isGap?: boolean;
  /** If the spec has none. */
  path?: string;
}

/** Why an attempt ended, and what had been mixed into it. */
export interface Fault extends Failure {
  wasRanged?: boolean;
  mixed?: Mixture;
}

export interface Plan {
  path: string;
  uploadId: string;
  sizeBytes: number;
  partBytes: number;
  /** The most workers that could be of use. */
  workers: number;
  /** How many parts that follow each other are asked for in one request. Runs begin at its multiples. */
  runParts?: number;
  serving?: Serving;
  /** Where the file starts in the source, if it is a member of an archive. */
  sourceOffset: number;
  version: Version;
  checksum?: Checksum;
  /** Mirrors that the origin announced. */
  mirrors: string[];
  plannedAtMs: number;
  /** On one machine: the process that probed the file. */
  plannedBy?: string;
  cause?: Cause;
  /** The job that opened the upload, if that is an earlier one. */
  writer?: string;
}

/** The workers that a file has just now. Without it the file has one. */
export interface Crew {
  workers: number;
  /** For each of them. */
  connections: number;
  /** How many connections to this origin it takes to fill one. */
  toFill: number;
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
} & (
  | {
      state: 'queued';
      /** If an earlier attempt has found it. */
      sizeBytes?: number;
      /** It is a stream that could not finish in its shard. */
      hasOwnStep?: boolean;
    }
  | {
      state: 'planned';
      plan: Plan;
      woken?: { run: number; atMs: number };
      crew?: Crew;
      progress?: Progress;
      outage?: WaitRow;
    }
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
  /** Until it is stored: what had come when its last holder was stopped, in order. The store has these bytes. */
  fragments?: Fragment[];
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
  /** Absent in format 1, like the rest of these. */
  added?: number;
  updated?: number;
  unchanged?: number;
  unverified?: number;
  knownUnverified?: number;
  notes?: number;
  /** Skipped files that their origin does not have. */
  missing?: number;
  /** Those of them that are not yet published. */
  unpublished?: number;
  /** Failed files that deleting would make room for. */
  blocked?: number;
  /** Files with an earlier job's change that no release has named. */
  unreleased?: number;
  refetched?: Record<string, number>;
  /** It is final if it was settled while listing, so that no later run tries it again. */
  firstFailure?: Failure & { path?: string; isFinal?: boolean };
}

/** Tallies are counted afresh from file rows, never added to, so no retry can double them. */
export interface ShardRow {
  run: number;
  /** The shard's first batch that has an unfinished file. */
  nextBatch: number;
  /** Its first batch that has not been opened. */
  reached?: number;
  /** Of its batches before that one, and of the rest. */
  settled: Tally;
  current: Tally;
  /** How many of the current bytes are of files under way as one stream, which a stop would lose. */
  streamingBytes?: number;
  /** Files that workers are on. Their rows have their progress. */
  fannedOut: number[];
  /** Files that have a step of their own. Its lease has their progress. */
  streams?: number[];
}

/** A lease on a step that must not run twice at once. After its release, `untilMs` says when to expect a successor. */
export interface LeaseRow {
  owner?: string;
  untilMs: number;
  /** The invocation that released it threw an error. One that died leaves its `owner` instead. */
  hasFailed?: boolean;
  /** How far a stream's step has come. */
  streamedBytes?: number;
  /** What the successor goes on waiting for. */
  waits?: { run: number; saved: SavedWaits };
}

/** What a job, or one file, last had to wait for. */
export interface WaitRow {
  run: number;
  atMs: number;
  message: string;
}

/** Written before an upload is opened, and removed once it is committed or aborted. */
export interface UploadRow {
  location: string;
  uploadId?: string;
  /** An interrupted job left it, with the parts of this attempt. `id` stands for the file's URL. */
  inherited?: { job: string; file: number; attempt: number; id: string; plan: Plan };
}

/** The sweeper's note of a job: the furthest that it has seen it get, and when. */
export interface ActiveRow {
  job: string;
  run: number;
  progress: number;
  sinceMs: number;
  /** Lets a later job for the same source and destination find this one. Format 1 has none. */
  mirror?: string;
}
