// What the engine needs from its surroundings. Table, Queue and Store each have a suite in test/contracts.
// An adapter throws only RangehaulError, with the code `unavailable` for a fault that may pass.
import type { Checksum } from '../checksum/checksum.js';
import type { Job } from './job.js';
import type { Message } from './messages.js';

export interface Key {
  partition: string;
  sort: string;
}

export interface Item extends Key {
  /** Chosen by the writer, and new for every write. */
  revision: string;
  /** At most 350 KB of UTF-8. */
  body: string;
}

export interface Query {
  partition: string;
  /** Only sort keys that start with this, which may be empty. Sort keys are ASCII. */
  prefix: string;
  /** Start past this sort key, in the direction of the query. It has the prefix but need not exist. */
  after?: string;
  descending?: boolean;
  limit?: number;
}

/** Every read sees every write that has resolved, in any process. */
export interface Table {
  get(key: Key): Promise<Item | undefined>;
  /**
   * Writes, durably, only if the stored revision is the expected one (undefined: if there is no item), and says
   * whether it did. Safe to repeat: finding the item's own revision counts as success.
   */
  put(item: Item, expectedRevision: string | undefined): Promise<boolean>;
  /** In order of sort key. Gives fewer than `limit` only when there are no more. */
  query(query: Query): Promise<Item[]>;
  delete(key: Key): Promise<void>;
}

export interface Queue {
  /** A message may be lost, late or doubled. A delay beyond 15 minutes may be cut to that. */
  send(messages: readonly Message[], delayMs?: number): Promise<void>;
}

/** Processes with no time limit, each of which runs one step. */
export interface Tasks {
  /** How many may exist at once. */
  readonly most: number;
  /**
   * Starts a process that calls `runTask` with these, and gives its id. Repeated with the same token, it gives the same
   * task. Any error but `unavailable` is a refusal, and says why. A task may start late, twice or never.
   */
  launch(step: Message, token: string): Promise<string>;
  /** Gives nothing while it is starting or running, or is not known. */
  whyStopped(id: string): Promise<string | undefined>;
  /** Safe to repeat, and for one that has ended or been forgotten. */
  stop(id: string, reason: string): Promise<void>;
}

export interface Events {
  /** Called at least once each time that a job reaches a final state. */
  jobEnded(job: Job, callbackToken: string | undefined): Promise<void>;
}

export type LogFields = Record<string, string | number | boolean | undefined>;

/** Fields hold no secrets, and carry the job's id as `job`. */
export interface Log {
  info(message: string, fields: LogFields): void;
  warn(message: string, fields: LogFields): void;
  count(metric: 'FilesStored' | 'FilesFailed' | 'BytesStored', amount: number): void;
  /** After each run of a schedule that succeeds: how long ago it last changed anything. */
  unchangedFor(schedule: string, durationMs: number): void;
}

/** Where a stored file came from. It holds no secrets. */
export interface Provenance {
  /** Names the job and file that wrote it, so that a repeated step can recognise its own work. */
  writer: string;
  /** The URL without credentials or query, for people. A store may shorten it. */
  source: string;
  /** Tells sources apart, query included. */
  sourceId: string;
  etag?: string;
  lastModified?: string;
  checksum?: Checksum;
  /** `none`, if there was neither a checksum nor a length to check the file against. */
  verified?: 'none';
  /** The Content-Encoding that the stored bytes still have. */
  encoding?: string;
  /** It was decompressed from this many bytes, or `unknown`. Then `sentChecksum` takes the place of `checksum`. */
  sentSize?: string;
  sentChecksum?: Checksum;
}

export interface Attributes {
  provenance?: Provenance;
  contentType?: string;
  /** The date that the file is to have, to the second. A store that cannot set one keeps it as metadata. */
  modifiedMs?: number;
  storageClass?: string;
  kmsKeyId?: string;
  tags?: Record<string, string>;
}

/** One file of a folder's listing. */
export interface StoredName {
  /** Relative to the folder. */
  path: string;
  sizeBytes: number;
  stamp: string;
}

export interface StoredFile {
  sizeBytes: number;
  /** The store's word for this very copy: its ETag, or its time on a disk. Other content gets another. */
  stamp: string;
  /** Absent if something else wrote the file, or has changed it since. */
  provenance?: Provenance;
  crc32?: number;
  /** The date that a copier has given it, or else when it was written. */
  modifiedMs?: number;
}

/** An open upload, or what a killed `put` has left behind. */
export interface Unfinished {
  /** Where a person finds it: the key that it is for, or its temporary name on a disk. */
  location: string;
  /** How its upload's id ends, or the job that was putting it. */
  id: string;
}

/** A stretch of a file's bytes. */
export interface Fragment {
  offset: number;
  sizeBytes: number;
  crc32: number;
}

export interface Part extends Fragment {
  /** From 1. */
  number: number;
}

export interface StoredPart extends Part {
  /** The store's receipt, such as an ETag. */
  tag: string;
}

export interface CommitOptions {
  /** Of the whole file. */
  crc32: number;
  /** Reject with `exists` rather than replace a file. */
  exclusive: boolean;
}

/** A file being written in parts. Once it is committed or aborted, the other methods reject with `upload_gone`. */
export interface Upload {
  /** Safe to repeat. Rejects unless the store durably holds exactly these bytes. */
  writePart(part: Part, bytes: Uint8Array, signal: AbortSignal): Promise<StoredPart>;
  /** Only where written parts can be read back. Rejects with `part_mismatch` if the bytes have changed. */
  readPart?(part: Part, into: Uint8Array): Promise<void>;
  /** Only where less than a part can be kept: holds some of an unfinished part's bytes for a later process. */
  writeFragment?(fragment: Fragment, bytes: Uint8Array): Promise<void>;
  /** Says whether the bytes are still those that were written. */
  readFragment?(fragment: Fragment, into: Uint8Array): Promise<boolean>;
  /** Those of the given parts that the store still holds, with their current tags. */
  heldParts(parts: readonly StoredPart[]): Promise<StoredPart[]>;
  /**
   * Makes the whole file visible, or nothing. Rejects with `part_mismatch` if a part is not as given. Repeated after
   * a success it may reject with `upload_gone` or `exists`; `stat` then tells whose file is there. Gives
   * the file's stamp, if the store says it.
   */
  commit(parts: readonly StoredPart[], options: CommitOptions): Promise<string | undefined>;
  /** After a commit, and only where files have tags: sets them again, as Ceph drops an upload's. Safe to repeat. */
  tag?(tags: Record<string, string>): Promise<void>;
  /** Safe to repeat, and after a commit. */
  abort(): Promise<void>;
}

/** There is no storage class: every sync reads rangehaul's own files, so they must not be archived with the data. */
export interface WriteOptions extends Pick<Attributes, 'contentType' | 'kmsKeyId' | 'tags'> {
  /** The stamp of the file to replace, or null if there must be none. It rejects with `exists` if that is not so. */
  replaces?: string | null;
  /** Wraps the opening of an upload, if one is needed, so that the caller can abort it should the writer die. */
  register(open: () => Promise<string>): Promise<string>;
}

/** One version of a stored file, as `stat` or `list` gave it. */
export interface CopySource extends Pick<StoredFile, 'stamp' | 'sizeBytes'> {
  location: string;
}

/** By default the copy keeps only the source's content type, and that only if none is given. */
export interface CopyOptions extends Attributes, Pick<CommitOptions, 'exclusive'>, Pick<WriteOptions, 'register'> {
  /** The copy has the source's provenance, content type and date. On a disk it may then be a hard link. */
  keepsAttributes?: boolean;
  /**
   * The upload that an unfinished copy of the same source registered. The store may go on with its parts, and rejects
   * with `upload_gone` if it is no longer there.
   */
  resumes?: string;
  /** Told of each part of a large file as it has been copied. */
  onPart?(): void;
}

/** A location is `s3://bucket/key`, with the key unescaped, or an absolute path. */
export interface Store {
  /** Rejects if nothing could be written at or under the location: no bucket, no credentials. May give a warning. */
  check(location: string): Promise<string | undefined>;
  /**
   * The files at any depth under a folder, in pages of at most a thousand that are never empty. `after` is the last
   * path of an earlier page, to go on from. Rejects with `write_denied` if listing is not allowed.
   */
  list(folder: string, signal: AbortSignal, after?: string): AsyncIterable<StoredName[]>;
  stat(location: string): Promise<StoredFile | undefined>;
  /** Rejects with `archived` if the file must be restored before it can be read. `stat` and `list` still show it. */
  read(location: string, signal: AbortSignal): Promise<AsyncIterable<Uint8Array> | undefined>;
  /** Makes exactly these bytes visible, or nothing. Gives the file's stamp. */
  put(location: string, bytes: Uint8Array, options: Attributes & CommitOptions, signal: AbortSignal): Promise<string>;
  /**
   * Makes the whole stream visible, or nothing. It is for rangehaul's own files, which need no check first. It may
   * start the stream again.
   */
  write(
    location: string,
    chunks: () => AsyncIterable<Uint8Array>,
    options: WriteOptions,
    signal: AbortSignal,
  ): Promise<void>;
  /**
   * Makes exactly the source's bytes visible at another location of the same store, or nothing, and gives the new
   * stamp. Rejects with `source_changed` if the source is gone or is not as given, and with `archived` if it must be
   * restored first. Repeated after a success it may reject with `exists`; `stat` then tells whose file is there.
   */
  copy(source: CopySource, location: string, options: CopyOptions, signal: AbortSignal): Promise<string>;
  /** Only on a disk: makes or replaces a symbolic link, in one step. Rejects with `exists` if something else has the name. */
  link?(location: string, target: string): Promise<void>;
  /** Opens an upload and gives its id, with which any process can go on. */
  begin(location: string, attributes: Attributes): Promise<string>;
  upload(location: string, uploadId: string): Upload;
  /** Whoever began them: those of one file, or those at any depth under a folder. It may stop at a thousand. */
  unfinished(location: string, signal: AbortSignal): Promise<Unfinished[]>;
  /** Aborts the location's uploads that have no parts: what a caller that died inside `begin` leaves behind. */
  abortStrays(location: string): Promise<void>;
  /** Only where a `put` or `copy` that is killed leaves something behind: removes what this writer's have left in the folder. */
  removeDrafts?(folder: string, writer: string): Promise<void>;
  /** Safe to repeat. On a disk, folders that it leaves empty go too. */
  delete(location: string): Promise<void>;
}
