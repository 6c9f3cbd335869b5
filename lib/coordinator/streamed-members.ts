import { provenanceOf, settleExisting } from '../destination/existing.js';
import { logOutcome } from '../destination/outcomes.js';
import { statOf, storageOf } from '../destination/publish.js';
import { storeStream } from '../destination/store-stream.js';
import { type UploadName, unnumbered } from '../destination/uploads.js';
import type { Step } from '../engine/step.js';
import { hasCode, toFailure } from '../errors.js';
import { locationOf } from '../job/destination.js';
import type { FileSpec, Outcome } from '../job/records.js';

const AT_ONCE = 16;
/** These concern one member. Any other fault is the stream's, and ends the listing so that a resumption reads it again. */
const MEMBER_FAULTS = [
  'damaged_archive',
  'unsupported',
  'checksum_mismatch',
  'size_mismatch',
  'exists',
  'write_failed',
  'too_large',
] as const;

interface Entry {
  spec: FileSpec;
  body: AsyncIterable<Uint8Array> | undefined;
}

/** Stores the members of an archive that can only be read in order, as the listing comes to them. */
export class StreamedMembers {
  /** Read so far, for showing progress. The listing resets it when it has counted them. */
  bytes = 0;
  readonly #step: Step;

  constructor(step: Step) {
    this.#step = step;
  }

  /** Gives each entry that has a body its outcome. */
  async store(entries: readonly Entry[]): Promise<void> {
    const queue = entries.filter(({ body }) => body).values();
    const work = async (): Promise<void> => {
      for (const { spec, body } of queue) {
        spec.outcome = await this.#storeOne(spec, body as AsyncIterable<Uint8Array>);
        logOutcome(this.#step, spec.path as string, spec.outcome);
      }
    };
    const failed = (await Promise.allSettled(Array.from({ length: AT_ONCE }, work))).find(
      ({ status }) => status === 'rejected',
    );
    if (failed) throw (failed as PromiseRejectedResult).reason;
  }

  async #storeOne(spec: FileSpec, body: AsyncIterable<Uint8Array>): Promise<Outcome> {
    const step = this.#step;
    const { job } = step;
    const { path: name = '', size: sizeBytes, checksum } = spec;
    const location = locationOf(job.request, name);
    try {
      const seen = spec.place?.archive;
      const settled = await settleExisting(step, spec, { location, stored: await statOf(step, location), seen });
      const attributes = { ...storageOf(job), provenance: provenanceOf(job, spec, seen ?? {}, checksum) };
      const nameUpload = async (): Promise<UploadName> => unnumbered(step, `member${spec.identity}`);
      return (
        settled ??
        (await storeStream(step, {
          chunks: this.#counted(body),
          name,
          location,
          attributes,
          sizeBytes,
          checksum,
          nameUpload,
        }))
      );
    } catch (error) {
      if (!hasCode(error, ...MEMBER_FAULTS)) throw error;
      return { state: 'failed', error: toFailure(error) };
    }
  }

  async *#counted(body: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
    for await (const chunk of body) {
      this.bytes += chunk.length;
      yield chunk;
    }
  }
}
