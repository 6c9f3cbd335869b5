// `--sidecar-checksums`: files take their checksums from the checksum files that are listed with them.
import { crc32 } from 'node:zlib';
import type { Checksum } from '../../checksum/checksum.js';
import { concurrently } from '../../concurrently.js';
import { grouped } from '../../text.js';
import { KiB } from '../../units.js';
import { isOwnFault } from '../crawl.js';
import { quoted } from '../messages.js';
import type { ListContext, ListedFile, Page } from '../source.js';
import { basename, foldersAbove, keyOf, type Sidecar, sidecarOf } from './names.js';
import { SidecarReader } from './reader.js';
import { Window } from './window.js';

const LOOK_AHEAD_FILES = 100_000;
const MAX_STATE_BYTES = 32 * KiB;

/** What a cursor keeps beside the source's own place. */
export interface SidecarState {
  behind?: Sidecar[];
  /** How many files have been left with no checksum, the first of them, and a sum that tells them from any others. */
  unchecked?: [count: number, first: string, sum?: number];
  /** It has been said that checksum files are there. */
  isTold?: boolean;
}

type SidecarPage = Page & { sidecars?: SidecarState };

export async function* withSidecarChecksums(
  pages: AsyncIterable<Page>,
  context: ListContext,
  resumed: SidecarState | undefined,
): AsyncGenerator<SidecarPage> {
  const { request, session, deadlineMs } = context;
  const window = new Window(resumed?.behind ?? []);
  let unchecked = resumed?.unchecked;
  let reader: SidecarReader | undefined;

  /** A file whose checksum file cannot be read fails, rather than go unchecked. */
  const complete = async (file: ListedFile): Promise<void> => {
    try {
      const checksum = await checksumOf(keyOf(file), window, reader as SidecarReader);
      if (checksum) file.checksum = checksum;
    } catch (error) {
      if (!isOwnFault(error, context)) throw error;
      const message = `Its checksum file cannot be read: ${error.message} Without --sidecar-checksums it is fetched unchecked.`;
      file.failure = { code: error.code, message };
    }
  };

  const release = async (): Promise<SidecarPage> => {
    const { files, cursor } = window.oldest as Page;
    const bare = files.filter((file) => lacksChecksum(file) && mayBeWanted(file, context));
    await concurrently(bare, request.connections, complete);
    for (const key of bare.filter(lacksChecksum).map(keyOf)) {
      const [count, first, sum = 0] = unchecked ?? [0, basename(key)];
      unchecked = [count + 1, first, sum + crc32(key)];
    }
    window.dropOldest();
    const sidecars = { behind: window.behind, unchecked };
    // Without a cursor the listing goes on from an earlier one, which loses only time.
    const fits = window.behind.length < 1000 && Buffer.byteLength(JSON.stringify(sidecars)) <= MAX_STATE_BYTES;
    return fits ? { files, cursor, sidecars } : { files };
  };

  // An invocation must give pages before it ends, so it looks only as far ahead as a quarter of its time allows.
  const lookUntilMs = session.clock.now() + (deadlineMs - session.clock.now()) / 4;
  let lookAheadFiles = LOOK_AHEAD_FILES;
  for await (const page of pages) {
    const firstUrl = page.files[0]?.url;
    if (firstUrl) reader ??= new SidecarReader(context, resumed ? undefined : firstUrl, (key) => window.has(key));
    window.add(page);
    if (session.clock.now() > lookUntilMs && window.filesAhead > 0)
      lookAheadFiles = Math.min(lookAheadFiles, window.filesAhead);
    while (window.filesAhead >= lookAheadFiles) yield await release();
  }
  while (window.oldest) yield await release();
  if (!unchecked) return;
  const [count, first, sum] = unchecked;
  context.warn(
    `No checksum file was found for ${grouped(count)} file(s), such as ${quoted(first)}, so they are not verified against a published checksum.`,
    { once: `no checksum for ${count} files, ${sum}` },
  );
}

/** Says once that there are checksum files, if some file could use one. */
export async function* withSidecarNotice(
  pages: AsyncIterable<Page>,
  context: ListContext,
  resumed: SidecarState | undefined,
): AsyncGenerator<SidecarPage> {
  let isTold = resumed?.isTold;
  let sidecar: ListedFile | undefined;
  let hasBareFile = false;
  for await (const page of pages) {
    if (!isTold) {
      sidecar ??= page.files.find(sidecarOf);
      hasBareFile ||= page.files.some(lacksChecksum);
    }
    if (!isTold && sidecar && hasBareFile) {
      const remedy = 'To check the files against them, give --sidecar-checksums.';
      context.warn(`The source has checksum files, such as ${quoted(basename(keyOf(sidecar)))}. ${remedy}`, {
        once: remedy,
      });
      isTold = true;
    }
    yield isTold ? { ...page, sidecars: { isTold } } : page;
  }
}

/** A checksum file that lists itself can only be wrong about that, so it needs none. */
function lacksChecksum(file: ListedFile): boolean {
  return !file.checksum && !file.failure && !file.skipReason && !sidecarOf(file);
}

/** What the filters will make of a file with no path is not known yet. */
function mayBeWanted({ path }: ListedFile, { wants }: ListContext): boolean {
  return path === undefined || wants(path);
}

/** Its own checksum file comes first, and then the nearest folder's that names it. */
async function checksumOf(key: string, window: Window, reader: SidecarReader): Promise<Checksum | undefined> {
  let checksum = await reader.ownChecksum(key, window.ofFile(key));
  for (const folder of foldersAbove(key)) checksum ??= await reader.folderChecksum(key, window.ofFolder(folder));
  return checksum;
}
