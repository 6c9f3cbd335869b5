import {
  CopyObjectCommand,
  type CopyObjectRequest,
  type CopyObjectResult,
  HeadObjectCommand,
  type HeadObjectOutput,
  type HeadObjectRequest,
  PutObjectCommand,
  type PutObjectOutput,
  type PutObjectRequest,
  type S3Client,
  UploadPartCommand,
  type UploadPartOutput,
  type UploadPartRequest,
} from '@aws-sdk/client-s3';
import { hasCode } from '../../errors.js';
import type { Exchange } from '../../origin/transport.js';
import { absentAsNothing } from './errors.js';
import { type Query, searchOf } from './escape.js';
import type { HttpHandler } from './http-handler.js';
import { withPayloadHash } from './integrity.js';
import { type BucketRoute, routeTo } from './route.js';
import { Signer } from './signer.js';

/** The shortcut is given up once it has missed this much more often than it has worked. */
const SPARE_MISSES = 64;
const META = 'x-amz-meta-';

const WRITE_HEADERS = {
  ChecksumAlgorithm: 'x-amz-checksum-algorithm',
  ChecksumCRC32: 'x-amz-checksum-crc32',
  ContentMD5: 'content-md5',
  ContentType: 'content-type',
  CopySource: 'x-amz-copy-source',
  CopySourceIfMatch: 'x-amz-copy-source-if-match',
  IfMatch: 'if-match',
  IfNoneMatch: 'if-none-match',
  MetadataDirective: 'x-amz-metadata-directive',
  ServerSideEncryption: 'x-amz-server-side-encryption',
  SSEKMSKeyId: 'x-amz-server-side-encryption-aws-kms-key-id',
  StorageClass: 'x-amz-storage-class',
  Tagging: 'x-amz-tagging',
  TaggingDirective: 'x-amz-tagging-directive',
} as const;
type WriteField = keyof typeof WRITE_HEADERS;
const WRITE_FIELDS = Object.keys(WRITE_HEADERS) as WriteField[];

type HeadInput = Pick<HeadObjectRequest, 'Bucket' | 'ChecksumMode'> & { Key: string };
type WriteInput<Request> = Pick<Request, keyof Request & ('Bucket' | 'Metadata' | WriteField)> & { Key: string };
type PartInput = WriteInput<UploadPartRequest> & { UploadId: string; PartNumber: number };
type Headers = Record<string, string>;
type Reply = Pick<Exchange, 'status' | 'headers'> & { text: string };

interface Payload {
  body: Uint8Array;
  payloadHash: string;
  signal: AbortSignal;
}

interface Call {
  method: string;
  key: string;
  query?: Query;
  headers: Headers;
  body?: Uint8Array;
  signal?: AbortSignal;
}

/**
 * The requests that are made for each file or part of one bucket, whose cost is mostly the SDK's middleware. Each is
 * first signed and sent directly. If the answer is not the expected one, the SDK makes the request again, so that it
 * alone deals with retries, redirects and errors.
 */
export class Shortcut {
  readonly #bucket: string;
  readonly #routes = new Map<S3Client, Promise<BucketRoute>>();
  readonly #signer = new Signer();
  #credit = SPARE_MISSES;

  constructor(bucket: string) {
    this.#bucket = bucket;
  }

  async head(sdk: S3Client, input: HeadInput): Promise<HeadObjectOutput | undefined> {
    const headers: Headers = input.ChecksumMode ? { 'x-amz-checksum-mode': input.ChecksumMode } : {};
    const call = { method: 'HEAD', key: input.Key, headers };
    const reply = await this.#attempt(sdk, call, (got) => (got.status === 200 || got.status === 404 ? got : undefined));
    if (!reply) return sdk.send(new HeadObjectCommand(input)).catch(absentAsNothing);
    if (reply.status === 404) return undefined;
    const metadata = Object.entries(reply.headers).filter(([name]) => name.startsWith(META));
    return {
      ContentLength: Number(reply.headers['content-length'] ?? 0),
      ContentType: reply.headers['content-type'],
      ETag: reply.headers.etag,
      LastModified: new Date(reply.headers['last-modified'] ?? Number.NaN),
      ChecksumCRC32: reply.headers['x-amz-checksum-crc32'],
      ChecksumType: reply.headers['x-amz-checksum-type'] as HeadObjectOutput['ChecksumType'],
      Metadata: Object.fromEntries(metadata.map(([name, value]) => [name.slice(META.length), value ?? ''])),
    };
  }

  async put(sdk: S3Client, input: WriteInput<PutObjectRequest>, payload: Payload): Promise<PutObjectOutput> {
    const { body, payloadHash, signal } = payload;
    const output = await this.#attempt(sdk, putCall(input, payload), putOutputIn);
    if (output) return output;
    const command = withPayloadHash(new PutObjectCommand({ ...input, Body: body }), payloadHash);
    return sdk.send(command, { abortSignal: signal });
  }

  async putPart(sdk: S3Client, input: PartInput, payload: Payload): Promise<UploadPartOutput> {
    const { body, payloadHash, signal } = payload;
    const query = { partNumber: String(input.PartNumber), uploadId: input.UploadId };
    const output = await this.#attempt(sdk, putCall(input, payload, query), putOutputIn);
    if (output) return output;
    const command = withPayloadHash(new UploadPartCommand({ ...input, Body: body }), payloadHash);
    return sdk.send(command, { abortSignal: signal });
  }

  async copy(sdk: S3Client, input: WriteInput<CopyObjectRequest>, signal: AbortSignal): Promise<CopyObjectResult> {
    const call = { method: 'PUT', key: input.Key, headers: { ...headersOf(input), 'content-length': '0' }, signal };
    const result = await this.#attempt(sdk, call, copyResultIn);
    return result ?? (await sdk.send(new CopyObjectCommand(input), { abortSignal: signal })).CopyObjectResult ?? {};
  }

  /** `parse` gives nothing for a reply that is not the expected one. */
  async #attempt<T>(
    sdk: S3Client,
    { method, key, query = {}, headers, body, signal }: Call,
    parse: (reply: Reply) => T | undefined,
  ): Promise<T | undefined> {
    if (this.#credit <= 0) return undefined;
    try {
      if (!this.#routes.has(sdk)) this.#routes.set(sdk, routeTo(sdk, this.#bucket));
      const route = await (this.#routes.get(sdk) as Promise<BucketRoute>);
      const request = { ...route.to(method, key), query, search: searchOf(query).slice(1), body };
      Object.assign(request.headers, headers);
      const signing = {
        credentials: await sdk.config.credentials(),
        region: route.region,
        atMs: Date.now() + sdk.config.systemClockOffset,
      };
      request.headers = this.#signer.sign(request, signing);
      const reply = await (sdk.config.requestHandler as unknown as HttpHandler).send(request, signal);
      const result = parse({ status: reply.status, headers: reply.headers, text: await textOf(reply) });
      this.#credit += result ? 1 : -1;
      return result;
    } catch (error) {
      // The store was silent for as long as it may be, and the SDK would wait as long again.
      if (hasCode(error, 'unavailable')) throw error;
      this.#routes.delete(sdk);
      return undefined;
    }
  }
}

function putCall(input: WriteInput<PutObjectRequest>, { body, payloadHash, signal }: Payload, query?: Query): Call {
  const headers = { ...headersOf(input), 'content-length': String(body.length), 'x-amz-content-sha256': payloadHash };
  return { method: 'PUT', key: input.Key, query, headers, body, signal };
}

function headersOf(input: Partial<Record<WriteField, string>> & { Metadata?: Headers }): Headers {
  const headers: Headers = {};
  for (const field of WRITE_FIELDS) if (input[field]) headers[WRITE_HEADERS[field]] = input[field];
  for (const [name, value] of Object.entries(input.Metadata ?? {})) headers[META + name.toLowerCase()] = value;
  return headers;
}

/** Only a reply that has been read to its end is known to be whole, and frees its connection. */
async function textOf(reply: Exchange): Promise<string> {
  let text = '';
  for (let chunk = await reply.read(); chunk; chunk = await reply.read()) text += Buffer.from(chunk).toString('latin1');
  return text;
}

/** A 200 can carry an error in its body, and then it has no ETag. */
function putOutputIn({ status, headers }: Reply): PutObjectOutput | undefined {
  if (status !== 200 || !headers.etag) return undefined;
  return { ETag: headers.etag, ChecksumCRC32: headers['x-amz-checksum-crc32'] };
}

/** S3 sends the 200 before it copies, so only a whole result in the body means success. */
function copyResultIn({ status, text }: Reply): CopyObjectResult | undefined {
  if (status !== 200 || !text.trimEnd().endsWith('</CopyObjectResult>')) return undefined;
  const ETag = /<ETag>(?:"|&quot;|&#34;)?([\w-]+)(?:"|&quot;|&#34;)?<\/ETag>/.exec(text)?.[1];
  return ETag ? { ETag, ChecksumCRC32: /<ChecksumCRC32>([^<]+)</.exec(text)?.[1] } : undefined;
}
