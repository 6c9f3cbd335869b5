import { hasCode, RangehaulError } from '../errors.js';
import type { ListedFile } from '../sources/source.js';
import { printable } from '../text.js';
import { MiB } from '../units.js';
import { damaged, unsupported } from './faults.js';
import { type ForwardReader, HOP_BYTES } from './forward-reader.js';
import type { Listing } from './listing.js';
import { isTarHeader, isZero, padded, readTarHeader, TAR_BLOCK_BYTES, type TarHeader } from './tar-header.js';

/** Members up to this size are taken out of a stream and into memory, so that many can be stored at once. */
const BUFFERED_BYTES = 4 * MiB;
/** tar pads an archive with zeros to a multiple of this. */
const RECORD_BYTES = 20 * TAR_BLOCK_BYTES;

/** `ranges`: workers can fetch members. `stream`: only this reader has them. `compressed`: and it ends in a check. */
export type TarAccess = 'ranges' | 'stream' | 'compressed';

/** One entry of the archive. */
export interface Step {
  /** Nothing for a folder, or a member that is not wanted. */
  file?: ListedFile;
  /** Its body reads from the archive itself, so the walk must wait for it. */
  isLive?: boolean;
  /** Nothing once there has been damage: a later attempt must meet it again, to report it. */
  nextOffset?: number | undefined;
}

/** Goes through a tar from header to header. */
export class TarWalk {
  /** The first that was passed over. */
  damage: RangehaulError | undefined;
  readonly #listing: Listing;
  readonly #input: ForwardReader;
  readonly #access: TarAccess;

  constructor(listing: Listing, input: ForwardReader, access: TarAccess) {
    this.#listing = listing;
    this.#input = input;
    this.#access = access;
  }

  async *members(): AsyncGenerator<Step> {
    const { context, archive, tally, startOffset } = this.#listing;
    const input = this.#input;
    await input.skipTo(startOffset);
    for (let header = await this.#nextHeader(); header; header = await this.#nextHeader()) {
      const { name, sizeBytes, kind } = header;
      const dataEnd = input.position + sizeBytes;
      const nextOffset = padded(dataEnd);
      tally.addMember();
      try {
        const step = kind !== 'folder' && context.wants(name) ? await this.#stepFor(header) : {};
        yield { ...step, nextOffset: this.damage ? undefined : nextOffset };
      } catch (error) {
        if (!hasCode(error, 'damaged_archive')) throw error;
        const problem = `${printable(name)} cannot be read, because ${(error as Error).message}`;
        yield { file: this.#listing.failed(name, new RangehaulError('damaged_archive', problem), sizeBytes) };
        throw error;
      }
      await input.skipTo(nextOffset);
      const reached = this.#access === 'ranges' ? (archive.version.sizeBytes as number) : input.position;
      if (reached < dataEnd) throw this.#cutShort(name);
    }
  }

  /** As tar does, it looks for the next sound header after a damaged one. */
  async #nextHeader(): Promise<TarHeader | undefined> {
    const { context, archive } = this.#listing;
    for (let isLost = false; ; isLost = true) {
      const offset = this.#input.position;
      const header = await readTarHeader(this.#input, archive.decodeName);
      if (typeof header === 'object') return header;
      if (header === 'nothing' && !isLost)
        context.warn(`${printable(archive.name)} has no end mark, so may be cut short.`);
      if (header === 'cut') this.damage ??= damaged(archive.name, `it ends within the header at byte ${offset}`);
      if (header === 'nothing' || header === 'cut') return undefined;
      if (header === 'zeros' && !isLost && isZero(await this.#input.peek(TAR_BLOCK_BYTES))) {
        await this.#warnOfMore(offset);
        return undefined;
      }
      this.damage ??= damaged(archive.name, `the header at byte ${offset} is not valid, so a member is missing`);
    }
  }

  /** Tars that were joined with cat, and a header that was wiped, both look like the end. */
  async #warnOfMore(endOffset: number): Promise<void> {
    const { context, archive } = this.#listing;
    const rest = await this.#input.peek(RECORD_BYTES + TAR_BLOCK_BYTES);
    const found = rest.findIndex((byte) => byte !== 0);
    if (found < 0 || !(await isTarHeader(rest.subarray(found - (found % TAR_BLOCK_BYTES))))) return;
    const remedy = 'They are not extracted; tar --ignore-zeros reads them.';
    context.warn(`${printable(archive.name)} has more members after its end mark at byte ${endOffset}. ${remedy}`);
  }

  async #stepFor({ name, sizeBytes, kind, obstacle }: TarHeader): Promise<Step> {
    const listing = this.#listing;
    const { url, version } = listing.archive;
    const offset = this.#input.position;
    if (kind) return { file: listing.skipped(name, kind) };
    if (obstacle) return { file: listing.failed(name, unsupported(name, obstacle)) };
    if (this.#access === 'ranges' && offset + sizeBytes > (version.sizeBytes as number)) throw this.#cutShort(name);
    listing.tally.addOutput(sizeBytes);
    const file = { url, path: name, size: sizeBytes };

    // The walk reads through a small member anyway. Fetching it again pays only where other machines then store it.
    const isOnOneMachine = listing.context.deadlineMs === Infinity;
    if (this.#access === 'ranges' && (sizeBytes > HOP_BYTES || !isOnOneMachine)) {
      const place = { offset, end: offset + sizeBytes, packedBytes: sizeBytes };
      return { file: { ...file, member: { ...place, method: 'raw', archive: version } } };
    }
    if (sizeBytes > BUFFERED_BYTES)
      return { file: listing.streamed(file, offset, this.#liveBody(name, sizeBytes)), isLive: true };
    const bytes = await this.#input.read(sizeBytes);
    if (bytes.length < sizeBytes) throw this.#cutShort(name);
    return { file: listing.streamed(file, offset, bodyOf(bytes)) };
  }

  async *#liveBody(name: string, sizeBytes: number): AsyncGenerator<Uint8Array> {
    const end = this.#input.position + sizeBytes;
    yield* this.#input.take(sizeBytes);
    if (this.#input.position < end) throw this.#cutShort(name);
  }

  #cutShort(member: string): RangehaulError {
    return damaged(this.#listing.archive.name, `it ends in the middle of ${printable(member)}`);
  }
}

async function* bodyOf(bytes: Uint8Array): AsyncGenerator<Uint8Array> {
  yield bytes;
}
