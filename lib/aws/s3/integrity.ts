// How a store is made to check the bytes that it is sent: by their CRC where it can, else by their signed SHA-256.
import { createHash } from 'node:crypto';
import type { PutObjectCommand, UploadPartCommand } from '@aws-sdk/client-s3';
import { isNamed, statusOf } from '../sdk.js';

/** Gives the SHA-256 in hex. */
export type Sha256 = (bytes: Uint8Array) => Promise<string>;

export const inlineSha256: Sha256 = async (bytes) => createHash('sha256').update(bytes).digest('hex');

export function encodeCrc32(crc32: number): string {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(crc32);
  return bytes.toString('base64');
}

/** Nothing for a composite such as `AAAAAA==-3`, which is a CRC of CRCs. */
export function decodeCrc32(text: string | undefined): number | undefined {
  return text?.length === 8 ? Buffer.from(text, 'base64').readUInt32BE() : undefined;
}

/** How stores answer a header that they do not know. A reply to HEAD has no body, and so no name. */
function mayBeRefusedHeader(error: unknown): boolean {
  const names = ['InvalidArgument', 'InvalidRequest', 'BadRequest', 'Unknown', '400'];
  return statusOf(error) === 501 || (statusOf(error) === 400 && isNamed(error, ...names));
}

/** What one bucket's store has shown about checksum headers. */
export class Integrity {
  readonly #sha256: Sha256;
  #isChecking = false;
  #isRefusing = false;

  constructor(sha256: Sha256) {
    this.#sha256 = sha256;
  }

  /** Makes a request with checksum headers and, if that may be why it fails, without. */
  async negotiate<T>(request: (withChecksum: boolean) => Promise<T>): Promise<T> {
    if (this.#isRefusing) return request(false);
    try {
      return await request(true);
    } catch (error) {
      if (!mayBeRefusedHeader(error)) throw error;
      const result = await request(false);
      this.#isRefusing = !this.#isChecking;
      return result;
    }
  }

  /**
   * Sends a body. With `isChecked` the store has promised to check its CRC, and with `isBare` it will take none.
   * `request` must pass on the payload's hash, and the CRC if it is given one.
   */
  async write<T extends { ChecksumCRC32?: string }>(
    body: { bytes: Uint8Array; crc32: number; isChecked?: boolean; isBare?: boolean },
    request: (crc32: string | undefined, payloadHash: string) => Promise<T>,
  ): Promise<T> {
    if (body.isBare) return request(undefined, await this.#sha256(body.bytes));
    const crc32 = encodeCrc32(body.crc32);
    if (body.isChecked || this.#isChecking) return request(crc32, 'UNSIGNED-PAYLOAD');
    const sha256 = await this.#sha256(body.bytes);
    const reply = await this.negotiate((withChecksum) => request(withChecksum ? crc32 : undefined, sha256));
    if (reply.ChecksumCRC32 === crc32) this.#isChecking = true;
    return reply;
  }
}

/** The signer hashes a body itself, on the event loop, unless it finds this header. */
export function withPayloadHash<Command extends PutObjectCommand | UploadPartCommand>(
  command: Command,
  payloadHash: string,
): Command {
  (command as PutObjectCommand).middlewareStack.add(
    (next) => (args) => {
      (args.request as { headers: Record<string, string> }).headers['x-amz-content-sha256'] = payloadHash;
      return next(args);
    },
    { step: 'build' },
  );
  return command;
}
