import type { Environment } from '../environment.js';
import type { Failure, RangehaulError } from '../errors.js';
import type { MemoryBudget } from '../job/memory-budget.js';
import type { ArchiveFacts, Member, Outcome } from '../job/records.js';
import type { CheckedRequest, SourceFile } from '../job/request.js';
import type { Session } from '../origin/session.js';
import type { TaskCriteria } from '../origin/stream-deadline.js';

/** A file as a lister gives it. Its path is not yet safe, unique or filtered; the coordinator sees to that. */
export interface ListedFile extends SourceFile {
  /** The file is this member of the archive at `url`. */
  member?: Member;
  /** The content, which can be read only now: before the lister is asked for its next page. It may go unread. */
  body?: AsyncIterable<Uint8Array>;
  /**
   * Where the member starts in the unpacked stream, and the version of the archive. With no `body`, the archive has not
   * been opened because the member is stored already.
   */
  place?: Pick<Member, 'offset' | 'archive'>;
  /** Beside `body`: the stream's own check comes last, so the content counts as good only if the listing succeeds. */
  isProvisional?: boolean;
  /** A member's own date, if its archive gives one. */
  modifiedMs?: number;
  /** The server's date for the file, where its listing gives that exactly. A member has its archive's. */
  lastModifiedMs?: number;
  /** Where its listing gives one, or the request for its date has. */
  etag?: string;
  unpacked?: Unpacked;
  /** How it is skipped, because its origin does not have it or its archive. A stored copy stays. */
  missing?: Outcome;
  /** The origin's answer, if it was asked for the file's date and does not have the file. */
  absence?: RangehaulError;
  /** It is too young for `minAge`, or newer than the newest that exists. It is not fetched, and a stored copy stays. */
  isTooYoung?: boolean;
  /** The same for the files of a range to `now` that differ only in their date. They are listed from the oldest. */
  series?: string;
  /** With no `path`: the name to give it, in place of its URL's last segment. */
  name?: string;
  /** Beside `failure`: its name could not be found out, so no filter can rule it out. */
  isUnnamed?: boolean;
  /** Beside the `failure` of a folder: the files that it stands for could have any path. */
  mayHideAnyPath?: boolean;
  /** It is known to be unobtainable, such as an encrypted member or an embargoed file. It counts as failed. */
  failure?: Failure;
  /** Why it is passed over, such as a link in an archive. It counts as skipped. */
  skipReason?: string;
  /** Nothing shows that its link leads to the file, and not to a page about it. */
  isUnvouched?: boolean;
  /** Its size is from a folder's or a bucket's listing, so the file's own reply overrules it. */
  isSizeHint?: boolean;
}

/** Under `unpack`: which member of which archive a file is. */
export interface Unpacked {
  /** The source's safe path of the archive. */
  archivePath: string;
  /** Its safe name in the archive, and how many members before it have the same. */
  member: string;
  repeat?: number;
  facts?: ArchiveFacts;
  /** The source gives the archive no path, so another URL with the same name may be another archive. */
  isNamedByUrl?: boolean;
}

export interface ListedPage {
  files: ListedFile[];
  /**
   * From where a later call can go on after this page, with the same pinned version; at most 64 KB. Without one, a
   * listing that is interrupted starts again from the last that was given, and files seen twice are dropped.
   */
  cursor?: string;
}

/** A page from one kind of source, whose cursor is any JSON value. */
export interface Page<Cursor = unknown> {
  files: ListedFile[];
  cursor?: Cursor | undefined;
}

export interface ListContext {
  request: CheckedRequest;
  /** It already carries the request's headers to the source's own host. */
  session: Session;
  signal: AbortSignal;
  /** Where an interrupted listing left off. */
  cursor: string | undefined;
  /** For hosts' tokens and endpoints. */
  env: Environment;
  /** Opens a path, `-` for standard input, or an object of the destination's store; nothing if absent. It refuses what is not allowed. */
  readLocal(location: string): Promise<AsyncIterable<Uint8Array> | undefined>;
  /** Whether the filters let this path through. Listers need it only to save work. */
  wants(path: string): boolean;
  /** Whether a folder may hold a file that is wanted. A crawl does not list one that cannot. No closing slash. */
  wantsFolder(path: string): boolean;
  /** Whether some folder under this one may be unwanted. The root is ''. */
  mayRuleOutBelow(folder: string): boolean;
  /** The layout names columns, so each listed file must bring its `columns`. */
  needsColumns: boolean;
  warn(message: string, meaning?: WarningMeaning): void;
  memory: MemoryBudget;
  /** When this invocation must stop, in epoch milliseconds; Infinity on one machine. */
  deadlineMs: number;
  /** Where a stream that is too long can move to a task, and the listing with it. */
  taskCriteria?: TaskCriteria;
  /** The files will be fetched by this same process. */
  isOneProcess: boolean;
}

export type Lister = (context: ListContext) => AsyncIterable<ListedPage>;

export interface WarningMeaning {
  /** The listing may lack files, so the run deletes nothing. */
  mayLackFiles?: boolean;
  /**
   * It needs no action and hints at no lost or wrong data, so only the first run that meets it warns. Later runs
   * know it by its text, or by the string given here if the text says too little or changes from run to run.
   */
  once?: boolean | string;
}
