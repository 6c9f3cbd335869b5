// Getting at an archive's bytes, which have passed the source's size and checksum before anything reads them.

import type { ArchiveInput } from '../../archive/list-archive.js';
import { assertChecksum, type Checksum, parseChecksum } from '../../checksum/checksum.js';
import { inlineHashing } from '../../checksum/hashing.js';
import { sizeMismatch } from '../../destination/size-checks.js';
import { checksumOfStream, SHA256 } from '../../destination/stored-digest.js';
import { hasCode, RangehaulError } from '../../errors.js';
import { meansMissing } from '../../job/missing-files.js';
import type { ArchiveFacts } from '../../job/records.js';
import { HostDown, isOutage } from '../../origin/faults.js';
import { mayBeMailbox } from '../../origin/mailbox.js';
import { decide } from '../../origin/pace/decide.js';
import { FIRST_STRATEGY } from '../../origin/pace/fallbacks.js';
import { differenceBetween, sourceChanged, type Version } from '../../origin/placement.js';
import { type Probe, probe } from '../../origin/probe.js';
import { isSameVersion } from '../../origin/revalidate.js';
import { streamFile } from '../../origin/stream.js';
import { withinDeadline } from '../../origin/stream-deadline.js';
import { isFileServerUrl } from '../../origin/url.js';
import { scan } from '../../remote/blocks/scan.js';
import { type ByteSource, isIdentifiable } from '../../remote/bytes/byte-source.js';
import { type Opened, probeHttp } from '../../remote/bytes/http-source.js';
import { SPOOL_MEMORY_BYTES, spool, TooLargeToSpool } from '../../remote/bytes/spool.js';
import { Scope } from '../../signals.js';
import { stopsCrawl } from '../../sources/crawl.js';
import type { ListContext } from '../../sources/source.js';
import { printable } from '../../text.js';
import { MiB } from '../../units.js';
import type { SelectionContext } from '../context.js';
import type { Archive } from './archive.js';

/** An archive up to this size is always fetched whole, in one request. */
const WHOLE_BYTES = 256 * MiB;
/** Members of these can be fetched by range. */
const SEEKABLE_NAME = /\.(zip|tar)$/i;

export interface Download {
  input: ArchiveInput;
  version: Version;
  /** The source's, which it has passed, or else that of the spooled copy. */
  checksum: Checksum | undefined;
  /** It has passed a checksum from the source. */
  isVerified: boolean;
  close(): Promise<void>;
}

export interface DownloadOptions {
  /** Ahead of its turn: takes memory for an archive of this size, and says whether there was room. */
  takeRoom?(sizeBytes: number | undefined): boolean;
  usesMirrors: boolean;
  /** What an earlier invocation has verified. */
  verified: ArchiveFacts | undefined;
}

/** No source has the archive, and none has shown that it ever had it. */
export interface Missing {
  missing: RangehaulError;
}

/** Falls back as for any file: it starts again, or turns to a mirror. Gives nothing if there is no room for it yet. */
export async function download(
  archive: Archive,
  options: DownloadOptions,
  context: SelectionContext,
): Promise<Download | Missing | undefined> {
  const { file, session } = archive;
  const sources = [undefined, ...((options.usesMirrors && file.mirrors) || [])];
  // Such a file may be served only once. So it waits for room before it is asked for, and never after.
  const mayWorkOnce = context.request.noRanges || isFileServerUrl(file.url);
  if (options.takeRoom && (file.size === undefined ? mayWorkOnce : !options.takeRoom(file.size))) return undefined;
  const takeRoom = mayWorkOnce ? undefined : options.takeRoom;
  let fault: RangehaulError | undefined;
  for (let strategy = FIRST_STRATEGY; ; ) {
    const attempt = new Attempt(archive, { ...options, takeRoom }, context);
    try {
      return await attempt.run(sources[strategy.source], strategy.source + 1 < sources.length);
    } catch (error) {
      if (stopsListing(error, context) || !(error instanceof RangehaulError)) throw error;
      if (attempt.hasFound || !meansMissing(error, context.request)) fault = error;
      const decision = decide(error, { strategy, sourceCount: sources.length }, session.waits.policy);
      if (decision.action === 'next source') strategy = decision.strategy;
      else if (fault) throw fault;
      else return { missing: error };
    }
  }
}

/** The error says nothing about one archive, and the listing must be taken up again later. */
export function stopsListing(error: unknown, context: ListContext): boolean {
  return stopsCrawl(error, context) || isOutage(error) || (error instanceof HostDown && error.hasServed);
}

/** One try, at one URL. */
class Attempt {
  hasFound = false;
  readonly #archive: Archive;
  readonly #options: DownloadOptions;
  readonly #context: SelectionContext;
  readonly #scope: Scope;
  readonly #listed: Checksum | undefined;

  constructor(archive: Archive, options: DownloadOptions, context: SelectionContext) {
    const { checksum } = archive.file;
    this.#archive = archive;
    this.#options = options;
    this.#context = context;
    this.#listed = checksum === undefined ? undefined : parseChecksum(checksum);
    this.#scope = new Scope(context.signal);
  }

  async run(mirror: string | undefined, hasOtherSource: boolean): Promise<Download | undefined> {
    const { file, path, session } = this.#archive;
    const { request } = this.#context;
    const isJudgedByLooks = !request.allowHtml && !this.#listed && !isFileServerUrl(file.url);
    let found: Probe | undefined;
    try {
      found = await probe(session, file, {
        ...{ signal: this.#scope.signal, mirror, hasOtherSource, wantsAll: true },
        firstBytes: request.noRanges ? undefined : WHOLE_BYTES + 1,
        names: isJudgedByLooks ? [path] : undefined,
      });
      this.hasFound = true;
      this.#assertSize(found.version.sizeBytes);
      if (this.#options.takeRoom?.(found.version.sizeBytes) === false) return undefined;
      return (await this.#shouldSpool(found)) ? await this.#spool(found) : await this.#inPlace(found);
    } finally {
      found?.reply.close();
      this.#scope.close();
    }
  }

  async #shouldSpool(found: Probe): Promise<boolean> {
    const { path, session } = this.#archive;
    const { sizeBytes = 0 } = found.version;
    if (found.mirror !== undefined) return true;
    if (sizeBytes > this.#context.spoolBytes)
      return this.#isProvableOnlyAsCopy(found) && sizeBytes <= this.#context.mostSpoolBytes;
    const needsRangesOnly = sizeBytes > WHOLE_BYTES && found.hasRanges && !this.#listed && SEEKABLE_NAME.test(path);
    return !needsRangesOnly || mayBeMailbox(session, found, this.#scope.signal);
  }

  /** Nothing would show that a second download has the bytes that passed the checksum. */
  #isProvableOnlyAsCopy({ version }: Probe): boolean {
    return this.#listed !== undefined && !isIdentifiable(version);
  }

  async #spool(found: Probe): Promise<Download | undefined> {
    const { url } = this.#archive.file;
    const { request, mostSpoolBytes } = this.#context;
    const { signal } = this.#scope;
    const { sizeBytes, etag, lastModified } = found.version;
    const isAhead = this.#options.takeRoom !== undefined;
    const sequence = {
      url,
      version: { sizeBytes, etag, lastModified },
      contentType: undefined,
      chunks: lastOnceEnded(this.#chunks(found)),
      close: () => this.#scope.abort(),
    };
    let source: ByteSource | undefined;
    try {
      // The disk is for the archive whose turn it is.
      source = await spool(sequence, isAhead ? SPOOL_MEMORY_BYTES : mostSpoolBytes, signal);
      const expected = this.#listed ?? (request.ignoreAnnouncedChecksums ? undefined : found.checksum);
      const whole = { start: 0, end: source.version.sizeBytes };
      const copied = scan(source, whole, () => MiB, signal);
      const checksum = await this.#verify(copied, expected, whole.end);
      return spooled(url, source, { checksum, isVerified: expected !== undefined });
    } catch (error) {
      await source?.close();
      if (isAhead && hasCode(error, 'limit_exceeded')) return undefined;
      throw error;
    }
  }

  /** It is read at its origin, where every reply must be of the version that was verified. */
  async #inPlace(found: Probe): Promise<Download> {
    const { file, path, session } = this.#archive;
    const { mostSpoolBytes: spoolBytes } = this.#context;
    const { version } = found;
    const checksum = this.#listed;
    const { verified } = this.#options;
    if (this.#isProvableOnlyAsCopy(found)) {
      const problem = `${printable(path)} is too large for a temporary copy, and its server gives no ETag or date`;
      const consequence = 'so nothing would show that its members come from the bytes that passed its checksum.';
      throw new TooLargeToSpool(
        'unsupported',
        `${problem}, ${consequence} Sync it without --unpack, and extract the copy.`,
      );
    }
    if (checksum && !(verified?.checksum === checksum && isSameVersion(verified, version)))
      await this.#verify(this.#chunks(found), checksum, version.sizeBytes);
    const open = async (signal: AbortSignal): Promise<Opened> => {
      const opened = await probeHttp(session, file, { signal, spoolBytes, allowHtml: true });
      const difference = differenceBetween(version, opened.version);
      if (!difference) return opened;
      await opened.close();
      throw sourceChanged(file.url, difference);
    };
    return {
      input: { url: file.url, open, spoolBytes },
      version,
      checksum,
      isVerified: checksum !== undefined,
      close: async () => {},
    };
  }

  #chunks(found: Probe): AsyncIterable<Uint8Array> {
    const { path: name, file, session } = this.#archive;
    const { request, deadlineMs, taskCriteria } = this.#context;
    const chunks = streamFile(session, found, { signal: this.#scope.signal, plain: request.noRanges });
    return withinDeadline(chunks, {
      name,
      url: file.url,
      sizeBytes: found.version.sizeBytes,
      clock: session.clock,
      deadlineMs,
      taskCriteria,
    });
  }

  async #verify(
    chunks: AsyncIterable<Uint8Array>,
    expected: Checksum | undefined,
    sizeBytes: number | undefined,
  ): Promise<Checksum> {
    const found = await checksumOfStream(inlineHashing, chunks, expected ?? SHA256, sizeBytes);
    this.#assertSize(found.sizeBytes);
    if (expected) assertChecksum(this.#archive.path, found.checksum, expected);
    return found.checksum;
  }

  #assertSize(sizeBytes: number | undefined): void {
    const { size, isSizeHint } = this.#archive.file;
    if (size !== undefined && !isSizeHint && size !== (sizeBytes ?? size))
      throw sizeMismatch(this.#archive.path, sizeBytes as number, size);
  }
}

/** A stream can still fail after its last byte, as when a file server finds that the file has changed meanwhile. */
async function* lastOnceEnded(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  let held: Uint8Array | undefined;
  for await (const chunk of chunks) {
    if (held) yield held;
    held = chunk;
  }
  if (held) yield held;
}

function spooled(url: string, source: ByteSource, checks: Pick<Download, 'checksum' | 'isVerified'>): Download {
  const { version } = source;
  // Each reading closes what it has opened, and the copy must outlast them.
  const borrowed: ByteSource = {
    version,
    contentType: undefined,
    fetch: source.fetch.bind(source),
    close: async () => {},
  };
  const input = { url, open: async () => borrowed, isSpooled: true, spoolBytes: version.sizeBytes };
  return { input, version, ...checks, close: () => source.close() };
}
