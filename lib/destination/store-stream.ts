import { algorithmOf, assertChecksum, type Checksum, crc32Checksum } from '../checksum/checksum.js';
import { combineCrc32 } from '../checksum/combine.js';
import type { Digest } from '../checksum/digest.js';
import { MAX_PARTS, needsChain, partBytesFor } from '../engine/plan.js';
import type { Step } from '../engine/step.js';
import { RangehaulError } from '../errors.js';
import type { Attributes, StoredPart, Upload } from '../job/ports.js';
import type { Cause } from '../job/records.js';
import { formatSize } from '../units.js';
import { type Block, blocksOf } from './blocks.js';
import type { Stored } from './outcomes.js';
import { commitOptions, commitUpload, publish } from './publish.js';
import { withRetries } from './retries.js';
import { isAlreadyStored } from './same-object.js';
import { assertSizeAllowed, sizeMismatch, withinMaxSize } from './size-checks.js';
import { discardUploads, forgetUpload, openUpload, type UploadName } from './uploads.js';
import { storeOf } from './versions/overlay.js';

const PARTS_IN_FLIGHT = 3;

export interface Content {
  chunks: AsyncIterable<Uint8Array>;
  /** For messages. */
  name: string;
  location: string;
  attributes: Attributes;
  sizeBytes?: number;
  /** Where the size is unknown: how much the parts should have room for. */
  roomBytes?: number;
  checksum?: Checksum;
  cause: Cause | undefined;
  /** The CRC-32 of the file that is there, which is to stay if the content turns out to be the same. */
  unless?: Checksum;
  /** The CRC-32 of all the chunks so far, if their source works it out anyway. */
  crc32SoFar?(): number;
  /** Called only if the content takes more than one part. */
  nameUpload(): Promise<UploadName>;
}

/** Stores content that can only be read in order. It is checked before it becomes visible, like any other. */
export async function storeStream(step: Step, content: Content): Promise<Stored> {
  const { buffers, ports } = step.engine;
  const { name, sizeBytes, checksum, cause, crc32SoFar } = content;
  assertSizeAllowed(step.job, { name, sizeBytes, cause });
  const chunks = sizeBytes === undefined ? withinMaxSize(step.job, name, content.chunks) : content.chunks;
  const blockBytes = partBytesFor(sizeBytes ?? content.roomBytes, step.job.request, ports.profile);
  const cutting = { pool: buffers, blockBytes, sizeBytes, signal: step.signal, crc32: ports.hashing.crc32, crc32SoFar };
  let digest: Digest | undefined;
  const writer = new BlockWriter(step, content);
  try {
    for await (const block of blocksOf(chunks, cutting)) {
      writer.hold(block);
      if (sizeBytes !== undefined && writer.sizeBytes > sizeBytes) throw sizeMismatch(name, 'more', sizeBytes);
      // A git-sha1 begins with the size, which content of one block shows even if its server does not.
      const knownBytes = sizeBytes ?? (block.isLast ? writer.sizeBytes : undefined);
      if (needsChain(checksum))
        digest ??= await ports.hashing.start({ algorithm: algorithmOf(checksum), sizeBytes: knownBytes });
      await digest?.update(block.bytes);
      if (!block.isLast) await writer.writeHeld();
    }
    const crc32 = writer.crc32;
    if (sizeBytes !== undefined && writer.sizeBytes !== sizeBytes)
      throw sizeMismatch(name, writer.sizeBytes, sizeBytes);
    if (checksum) assertChecksum(name, digest ? await digest.finish() : crc32Checksum(crc32), checksum);
    assertSizeAllowed(step.job, { name, sizeBytes: writer.sizeBytes, cause });
    const committed = content.unless === crc32Checksum(crc32) ? undefined : await writer.commit();
    if (!committed) await writer.abandon();
    const wasSized = sizeBytes !== undefined;
    return { sizeBytes: writer.sizeBytes, crc32, checksum, wasSized, stamp: committed?.stamp, wasKept: !committed };
  } catch (error) {
    digest?.discard();
    await writer.abandon();
    throw error;
  }
}

/** Keeps the latest block back, so that content of one block is a single put and needs no upload. */
class BlockWriter {
  sizeBytes = 0;
  readonly #step: Step;
  readonly #content: Content;
  readonly #pieces: { crc32: number; sizeBytes: number }[] = [];
  readonly #writes: Promise<StoredPart>[] = [];
  #held: Block | undefined;
  #open: { name: UploadName; upload: Upload } | undefined;

  constructor(step: Step, content: Content) {
    this.#step = step;
    this.#content = content;
  }

  get crc32(): number {
    return combineCrc32(this.#pieces);
  }

  hold(block: Block): void {
    this.#held = block;
    this.sizeBytes += block.bytes.length;
    this.#pieces.push({ crc32: block.crc32, sizeBytes: block.bytes.length });
  }

  async writeHeld(): Promise<void> {
    const step = this.#step;
    const number = this.#pieces.length;
    if (number > MAX_PARTS) {
      const message = `${this.#content.name} is larger than ${formatSize(this.sizeBytes)}, and its size was not known in advance. Give a larger part size.`;
      throw new RangehaulError('too_large', message);
    }
    this.#open ??= await this.#begin();
    const { upload } = this.#open;
    const { bytes, giveBack } = this.#held as Block;
    const part = {
      number,
      offset: this.sizeBytes - bytes.length,
      ...(this.#pieces.at(-1) as { crc32: number; sizeBytes: number }),
    };
    const write = withRetries(step, () => upload.writePart(part, bytes, step.signal)).finally(giveBack);
    write.catch(() => {});
    this.#held = undefined;
    this.#writes.push(write);
    await this.#writes.at(-PARTS_IN_FLIGHT);
  }

  /** Gives nothing if the same bytes are there already. */
  async commit(): Promise<{ stamp: string | undefined } | undefined> {
    const step = this.#step;
    const { location, attributes, cause } = this.#content;
    const facts = { sizeBytes: this.sizeBytes, crc32: this.crc32 };
    const options = commitOptions(step.job, facts.crc32, cause);
    if (!this.#open) {
      const { bytes, giveBack } = this.#held as Block;
      if (await isAlreadyStored(step, location, cause, { ...facts, bytes })) return undefined;
      const stamp = await publish(step, { location }, () =>
        storeOf(step).put(location, bytes, { ...attributes, ...options }, step.signal),
      );
      giveBack();
      return { stamp };
    }
    const { upload, name } = this.#open;
    await this.writeHeld();
    const parts = await Promise.all(this.#writes);
    if (await isAlreadyStored(step, location, cause, { ...facts, parts })) return undefined;
    const stamp = await commitUpload(step, upload, { location, ...facts }, () => upload.commit(parts, options));
    await forgetUpload(step, name);
    return { stamp };
  }

  async abandon(): Promise<void> {
    this.#held?.giveBack();
    await Promise.allSettled(this.#writes);
    const name = this.#open?.name;
    // What cannot be discarded now stays in the register, for the finalizer.
    if (name) await discardUploads(this.#step, name.user, name.attempt + 1).catch(() => {});
  }

  async #begin(): Promise<{ name: UploadName; upload: Upload }> {
    const { location, attributes } = this.#content;
    const name = await this.#content.nameUpload();
    const uploadId = await openUpload(this.#step, name, location, () =>
      storeOf(this.#step).begin(location, attributes),
    );
    return { name, upload: this.#step.engine.ports.store.upload(location, uploadId) };
  }
}
