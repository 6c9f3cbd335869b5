import {
  AbortMultipartUploadCommand,
  CompleteMultipartUploadCommand,
  type CompleteMultipartUploadOutput,
  type Part as ListedPart,
  ListPartsCommand,
  type S3Client,
  UploadPartCopyCommand,
} from '@aws-sdk/client-s3';
import { RangehaulError } from '../../errors.js';
import type { Attributes, CommitOptions, CopySource, Part, StoredPart, Upload } from '../../job/ports.js';
import { isNamed, quote, type SdkError, statusOf } from '../sdk.js';
import type { Bucket } from './bucket.js';
import type { RegionalS3 } from './client.js';
import { decodeCrc32, encodeCrc32 } from './integrity.js';
import { copySourceOf, type S3Object } from './location.js';
import { stampOfEtag } from './metadata.js';
import { putTags } from './tags.js';

/**
 * Which CRCs the store agreed to check when the upload was opened. It leads the upload's id, so that every process
 * knows. With `unsure` the store took the headers without a word.
 */
export type Coverage = 'whole' | 'parts' | 'unsure' | 'none';

export interface UploadAttributes extends Attributes {
  /** The store is not asked to check CRCs, even if it can. */
  withoutChecksum?: boolean;
}

export class S3Upload implements Upload {
  readonly #client: RegionalS3;
  readonly #bucket: Bucket;
  readonly #location: string;
  readonly #coverage: Coverage;
  readonly #id: string;

  constructor(client: RegionalS3, bucket: Bucket, location: string, uploadId: string) {
    this.#client = client;
    this.#bucket = bucket;
    this.#location = location;
    this.#coverage = uploadId.slice(0, uploadId.indexOf(':')) as Coverage;
    this.#id = uploadId.slice(uploadId.indexOf(':') + 1);
  }

  get #isChecked(): boolean {
    return this.#coverage === 'whole' || this.#coverage === 'parts';
  }

  writePart(part: Part, bytes: Uint8Array, signal: AbortSignal): Promise<StoredPart> {
    const write = async (sdk: S3Client, object: S3Object): Promise<StoredPart> => {
      const input = { ...object, UploadId: this.#id, PartNumber: part.number };
      const body = { bytes, crc32: part.crc32, isChecked: this.#isChecked, isBare: this.#coverage === 'none' };
      const { ETag = '' } = await this.#bucket.integrity.write(body, (checksum, payloadHash) =>
        this.#bucket.shortcut.putPart(sdk, { ...input, ...checksum }, { body: bytes, payloadHash, signal }),
      );
      return { ...part, tag: ETag };
    };
    return this.#client.call(this.#location, write, signal);
  }

  /** The part's CRC is the store's. One that gives none has not agreed to check any. */
  copyPart(source: CopySource, part: Omit<Part, 'crc32'>, signal: AbortSignal): Promise<StoredPart> {
    const copy = async (sdk: S3Client, object: S3Object): Promise<StoredPart> => {
      const CopySourceRange = `bytes=${part.offset}-${part.offset + part.sizeBytes - 1}`;
      const input = {
        ...object,
        ...copySourceOf(source),
        CopySourceRange,
        UploadId: this.#id,
        PartNumber: part.number,
      };
      const { CopyPartResult: result } = await sdk.send(new UploadPartCopyCommand(input), { abortSignal: signal });
      return { ...part, crc32: decodeCrc32(result?.ChecksumCRC32) ?? 0, tag: result?.ETag ?? '' };
    };
    return this.#client.call(this.#location, copy, signal);
  }

  async heldParts(parts: readonly StoredPart[]): Promise<StoredPart[]> {
    const listed = await this.#listParts();
    return parts.flatMap((part) => {
      const held = listed.get(part.number);
      return held && isSame(held, part) ? [{ ...part, tag: held.ETag ?? part.tag }] : [];
    });
  }

  /** Those of these parts that have been copied, as `copyPart` gave them. */
  async copiedParts(parts: readonly Omit<Part, 'crc32'>[]): Promise<StoredPart[]> {
    const listed = await this.#listParts();
    return parts.flatMap((part) => {
      const { Size, ETag, ChecksumCRC32 } = listed.get(part.number) ?? {};
      const crc32 = decodeCrc32(ChecksumCRC32) ?? (this.#isChecked ? undefined : 0);
      return Size === part.sizeBytes && ETag && crc32 !== undefined ? [{ ...part, crc32, tag: ETag }] : [];
    });
  }

  #listParts(): Promise<Map<number | undefined, ListedPart>> {
    return this.#client.call(this.#location, async (sdk, object) => {
      const listed = new Map<number | undefined, ListedPart>();
      let marker: string | undefined;
      do {
        const page = await sdk.send(new ListPartsCommand({ ...object, UploadId: this.#id, PartNumberMarker: marker }));
        for (const part of page.Parts ?? []) listed.set(part.PartNumber, part);
        marker = page.IsTruncated ? page.NextPartNumberMarker : undefined;
      } while (marker);
      return listed;
    });
  }

  async commit(parts: readonly StoredPart[], { crc32, exclusive }: CommitOptions): Promise<string | undefined> {
    const input = {
      UploadId: this.#id,
      MultipartUpload: {
        Parts: parts.map((part) => ({
          PartNumber: part.number,
          ETag: part.tag,
          ChecksumCRC32: this.#isChecked ? encodeCrc32(part.crc32) : undefined,
        })),
      },
      ...(this.#coverage === 'whole' && {
        ChecksumType: 'FULL_OBJECT' as const,
        ChecksumCRC32: encodeCrc32(crc32),
        // Without the size, a list that lacks its tail would be stored as a shorter object.
        MpuObjectSize: parts.reduce((end, part) => Math.max(end, part.offset + part.sizeBytes), 0),
      }),
    };
    const { ETag } = await this.#client.call(this.#location, async (sdk, object) => {
      const complete = (header: object): Promise<CompleteMultipartUploadOutput> =>
        sdk.send(new CompleteMultipartUploadCommand({ ...object, ...input, ...header }));
      const condition = { request: 'complete', replaces: exclusive ? null : undefined } as const;
      return this.#bucket.conditions.write(sdk, object, condition, complete).catch(async (error: SdkError) => {
        // Ceph answers 500 for an upload that is gone. Asked for its parts, it says so.
        if (statusOf(error) === 500)
          await sdk.send(new ListPartsCommand({ ...object, UploadId: this.#id, MaxParts: 1 }));
        throw this.#commitError(error);
      });
    });
    return stampOfEtag(ETag) || undefined;
  }

  tag(tags: Record<string, string>): Promise<void> {
    return this.#client.call(this.#location, (sdk, object) => putTags(sdk, object, tags));
  }

  async abort(): Promise<void> {
    await this.#client.call(this.#location, (sdk, object) =>
      sdk.send(new AbortMultipartUploadCommand({ ...object, UploadId: this.#id })).catch((error: unknown) => {
        if (statusOf(error) !== 404) throw error;
      }),
    );
  }

  /** Two answers mean something else here than on other requests: neither will change if it is sent again. */
  #commitError(cause: SdkError): Error {
    if (statusOf(cause) === 409) {
      const message = `Another write to ${this.#location} invalidated this upload (${quote(cause)}).`;
      return new RangehaulError('upload_gone', message, { cause });
    }
    if (!isNamed(cause, 'BadDigest')) return cause;
    const message = `The parts of ${this.#location} do not add up to its CRC. Nothing was written; fetch it again.`;
    return new RangehaulError('write_failed', message, { cause });
  }
}

/** A part that was written twice may have a new ETag, so the CRC decides wherever the store gives one. */
function isSame(held: ListedPart, part: StoredPart): boolean {
  if (held.Size !== part.sizeBytes) return false;
  const crc32 = decodeCrc32(held.ChecksumCRC32);
  return crc32 === undefined ? held.ETag?.replaceAll('"', '') === part.tag.replaceAll('"', '') : crc32 === part.crc32;
}
