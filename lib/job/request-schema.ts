import * as z from 'zod/mini';
import { parseChecksum, toChecksum } from '../checksum/checksum.js';
import { invalidField, RangehaulError } from '../errors.js';
import { MAX_WAIT_MS } from '../origin/pace/timeouts.js';
import { isFetchable, isHttpUrl, MAX_URL_LENGTH, parseUrl } from '../origin/url.js';
import { printable } from '../text.js';
import { formatDuration, formatSize, GiB, KiB, MiB, parseDuration, parseSize, SECOND } from '../units.js';
import { headerNameProblem } from './header-names.js';
import { checkListOptions } from './list-options.js';
import { assertMissingStatus } from './missing-files.js';
import { hasDatedSource, withDates } from './placeholders.js';
import {
  type CheckedRequest,
  COLUMN_FIELDS,
  DEFAULT_CONNECTIONS,
  IF_EXISTS,
  NAMINGS,
  type SourceFile,
} from './request.js';
import { checkSelectionOptions } from './selection-options.js';
import { sourceOf } from './source-identity.js';
import { checkRollback, versionedSettings } from './versioned-request.js';

const STORAGE_CLASS = /^[A-Z][A-Z_\d]{1,39}$/;
const PERCENTAGE = /^(100|\d\d?(\.\d{1,4})?)%$/;
const MAX_HEADER_BYTES = 16 * KiB;
/** All but `files` is kept in the job's row, which is read often. */
const MAX_OPTIONS_BYTES = 64 * KiB;

function refuse(message: string): never {
  throw new RangehaulError('invalid_request', message);
}

/** Turns a function that throws into a check. */
function by<T>(assert: (value: T) => unknown): z.core.$ZodCheck<T> {
  return z.superRefine((value: T, context) => {
    try {
      assert(value);
    } catch (error) {
      context.addIssue({ code: 'custom', message: (error as Error).message, input: value });
    }
  });
}

function assertHeaders(headers: Record<string, string>): void {
  for (const [name, value] of Object.entries(headers)) {
    const problem = headerNameProblem(name);
    if (problem) refuse(problem);
    if (/(?!\t)\p{Cc}/u.test(value)) refuse(`The ${name} header has a line break or control character. Remove it.`);
  }
  if (JSON.stringify(headers).length > MAX_HEADER_BYTES) refuse(`Headers may total ${formatSize(MAX_HEADER_BYTES)}.`);
}

/** S3's own rules, which it would apply only once a file had been fetched. */
function assertTags(tags: Record<string, string>): void {
  if (Object.keys(tags).length > 10) refuse('S3 allows 10 tags on an object.');
  for (const [key, value] of Object.entries(tags)) {
    if (key === '' || key.length > 128) refuse("A tag's key has 1 to 128 characters.");
    if (/[^\p{L}\p{N}\p{Zs}+=._:/@-]/u.test(key + value))
      refuse(`The tag ${JSON.stringify(printable(key))} may have only letters, digits, spaces and + - = . _ : / @`);
    if (/^aws:/i.test(key)) refuse(`The tag "${key}" starts with aws:, which AWS keeps for itself.`);
    if (value.length > 256) refuse(`The value of the tag "${key}" is longer than 256 characters.`);
  }
}

const toBytes = (size: number | string): number | undefined => (typeof size === 'number' ? size : parseSize(size));

function size(leastBytes: number, mostBytes: number): z.ZodMiniType<number | string> {
  const assertSize = (value: number | string): void => {
    const sizeBytes = toBytes(value) ?? refuse(`"${value}" is not a size. Write it like 5MiB or 5242880.`);
    if (sizeBytes < leastBytes) refuse(`It must be at least ${formatSize(leastBytes).replace('.0 ', '')}.`);
    if (sizeBytes > mostBytes) refuse(`It must be at most ${formatSize(mostBytes).replace('.0 ', '')}.`);
  };
  return z.union([z.int(), z.string().check(z.maxLength(32))]).check(by(assertSize));
}

function assertDeleteLimit(limit: number | string): void {
  if (/^\d{1,9}$/.test(String(limit)) || PERCENTAGE.test(String(limit))) return;
  refuse('Give a number of files, or a share up to 100%, such as 500 or 10%.');
}

/** In seconds. */
export function checkTimeout(value: number | string): number {
  const waitMs = parseDuration(String(value)) ?? refuse(`"${value}" is not a duration. Write it like 90s, 10m or 2h.`);
  if (waitMs < SECOND || waitMs > MAX_WAIT_MS) refuse(`It must be from 1 s to ${formatDuration(MAX_WAIT_MS)}.`);
  return waitMs / SECOND;
}

/** In seconds. */
function checkAge(value: number | string): number {
  return (
    (parseDuration(String(value)) ?? refuse(`"${value}" is not a duration. Write it like 90s, 10m or 2d.`)) / SECOND
  );
}

export const timeoutSchema = z.union([z.number(), z.string().check(z.maxLength(32))]).check(by(checkTimeout));

const text = (mostLength: number): z.ZodMiniString<string> => z.string().check(z.minLength(1), z.maxLength(mostLength));
const list = <T>(item: z.ZodMiniType<T>, most: number): z.ZodMiniType<T[]> => z.array(item).check(z.maxLength(most));
const oneOrMore = (most: number): z.ZodMiniType<string | string[]> => z.union([text(1024), list(text(1024), most)]);
const url = z.string().check(by(parseUrl));
const headers = z.record(z.string(), z.string()).check(by(assertHeaders));
const location = text(MAX_URL_LENGTH).check(by((value) => isFetchable(value) && parseUrl(value)));

const column = z.union([z.string().check(z.maxLength(1024)), z.int().check(z.minimum(1))]);

const pieces = z.strictObject({
  size: z.int().check(z.positive()),
  algorithm: z.string(),
  hashes: z.array(z.string()),
});

const fileSchema = z.strictObject({
  url,
  path: z.optional(text(4096)),
  size: z.optional(z.int().check(z.nonnegative())),
  checksum: z.optional(z.string().check(by(parseChecksum))),
  headers: z.optional(headers),
  mirrors: z.optional(list(url, 1000)),
  columns: z.optional(z.record(z.string(), z.string())),
  pieces: z.optional(
    pieces.check(
      by(({ algorithm, hashes }) => {
        const bad = hashes.findIndex((hash) => !toChecksum(algorithm, hash));
        if (bad >= 0) refuse(`Piece ${bad + 1} has no valid ${algorithm.slice(0, 20)} hash.`);
      }),
    ),
  ),
});

function assertEndpoint(value: string): void {
  if (isHttpUrl(value) && !parseUrl(value).login && !/[?#]/.test(value)) return;
  refuse('Give the URL of an S3-compatible store, such as https://s3.example.org, with no login or query.');
}

const FINGERPRINT = /^SHA256:[A-Za-z\d+/]{43}=?$/;

export const sourceOptionsSchema = z.object({
  hostKey: z.optional(
    z.string().check(z.regex(FINGERPRINT, 'Give a fingerprint as ssh-keygen -l prints it: SHA256:…')),
  ),
  sourceProfile: z.optional(text(256)),
  sourceEndpoint: z.optional(z.string().check(by(assertEndpoint))),
  requesterPays: z.optional(z.boolean()),
});

export const requestSchema = z.strictObject({
  url: z.optional(url),
  files: z.optional(z.array(fileSchema)),
  source: z.optional(location),
  archive: z.optional(location),
  to: z.optional(text(4096)),
  checksum: z.optional(z.string().check(by((value) => (isFetchable(value) ? parseUrl(value) : parseChecksum(value))))),
  mirrors: z.optional(list(url, 100)),
  headers: z.optional(headers),
  trustHosts: z.optional(
    list(text(260).check(z.regex(/^[^\s/@]+$/, 'Give a host name, such as login.example.org.')), 100),
  ),
  connections: z.optional(z.int().check(z.minimum(1), z.maximum(1024))),
  partSize: z.optional(size(5 * MiB, 2 * GiB)),
  limitRate: z.optional(size(KiB, 1024 * GiB)),
  timeout: z.optional(timeoutSchema),
  maxSize: z.optional(size(1, 2 ** 50)),
  noRanges: z.optional(z.boolean()),
  decompress: z.optional(z.boolean()),
  insecure: z.optional(z.boolean()),
  ...sourceOptionsSchema.shape,
  ifExists: z.optional(z.enum(IF_EXISTS)),
  include: z.optional(list(text(1024), 1000)),
  exclude: z.optional(list(text(1024), 1000)),
  storageClass: z.optional(z.string().check(z.regex(STORAGE_CLASS, 'Give a storage class, such as STANDARD_IA.'))),
  kmsKeyId: z.optional(z.string().check(z.regex(/^[!-~]{1,2048}$/, "Give a KMS key's id, ARN or alias."))),
  tags: z.optional(z.record(z.string(), z.string()).check(by(assertTags))),
  keepTime: z.optional(z.boolean()),
  allowHtml: z.optional(z.boolean()),
  ignoreAnnouncedChecksums: z.optional(z.boolean()),
  format: z.optional(text(64)),
  baseUrl: z.optional(url),
  encoding: z.optional(text(64)),
  columns: z.optional(z.partialRecord(z.enum(COLUMN_FIELDS), column)),
  items: z.optional(text(1024)),
  next: z.optional(text(1024)),
  nextParam: z.optional(text(1024)),
  sidecarChecksums: z.optional(z.boolean()),
  allowMissing: z.optional(z.boolean()),
  missingStatus: z.optional(list(z.int().check(z.minimum(400), z.maximum(499)), 20)),
  naming: z.optional(z.enum(NAMINGS)),
  dryRun: z.optional(z.boolean()),
  delete: z.optional(z.boolean()),
  maxDelete: z.optional(z.union([z.number(), z.string()]).check(by(assertDeleteLimit))),
  label: z.optional(text(4096)),
  adopt: z.optional(z.boolean()),
  locked: z.optional(location),
  match: z.optional(oneOrMore(100)),
  newest: z.optional(text(256)),
  newestCount: z.optional(z.int().check(z.minimum(1), z.maximum(1000))),
  require: z.optional(oneOrMore(10)),
  minAge: z.optional(z.union([z.number(), z.string().check(z.maxLength(32))]).check(by(checkAge))),
  unpack: z.optional(z.boolean()),
  members: z.optional(oneOrMore(1000)),
  layout: z.optional(text(1024)),
  date: z.optional(text(64)),
  versioned: z.optional(z.boolean()),
  keep: z.optional(z.int().check(z.minimum(1))),
  copyCurrent: z.optional(z.boolean()),
  rollback: z.optional(z.union([z.literal(true), text(64)])),
  minFiles: z.optional(z.int().check(z.minimum(0))),
  minSize: z.optional(size(0, 2 ** 50)),
  maxShrink: z.optional(z.string().check(z.regex(PERCENTAGE, 'Give a share up to 100%, such as 20%.'))),
});

export const KINDS = ['url', 'files', 'source', 'archive'] as const;

const KIND_NAMES = {
  url: 'a single URL',
  files: 'inline files',
  source: 'a folder, list or dataset',
  archive: 'an archive',
};

const MIRRORING_KINDS: (typeof KINDS)[number][] = ['files', 'source', 'archive'];

const ONLY_WITH: Partial<Record<keyof CheckedRequest, (typeof KINDS)[number][]>> = {
  checksum: ['url'],
  mirrors: ['url'],
  include: MIRRORING_KINDS,
  exclude: MIRRORING_KINDS,
  delete: MIRRORING_KINDS,
  label: MIRRORING_KINDS,
  adopt: MIRRORING_KINDS,
  locked: MIRRORING_KINDS,
  match: MIRRORING_KINDS,
  layout: MIRRORING_KINDS,
  minFiles: MIRRORING_KINDS,
  naming: ['files', 'source'],
  newest: ['files', 'source'],
  newestCount: ['files', 'source'],
  require: ['files', 'source'],
  minAge: ['files', 'source'],
  unpack: ['files', 'source'],
  members: ['files', 'source'],
  missingStatus: ['files', 'source'],
  items: ['source'],
  nextParam: ['source'],
  noRanges: ['url', 'files', 'source'],
  decompress: ['url', 'files', 'source'],
  format: ['source'],
  baseUrl: ['source'],
  columns: ['source'],
  next: ['source'],
  sidecarChecksums: ['source'],
  allowMissing: ['files', 'source'],
  encoding: ['source', 'archive'],
};

/** Whether a request of this kind may have the field. */
export function appliesTo(
  kind: (typeof KINDS)[number],
  field: string,
  { versioned }: { versioned?: unknown },
): boolean {
  return (
    (field === 'label' && versioned === true) || (ONLY_WITH[field as keyof CheckedRequest]?.includes(kind) ?? true)
  );
}

function explain(issue: z.core.$ZodRawIssue): string {
  const unit = issue.origin === 'array' ? ' item(s)' : issue.origin === 'string' ? ' character(s)' : '';
  switch (issue.code) {
    case 'invalid_type':
      if (issue.input === undefined) return 'This field is required.';
      return `Expected ${{ int: 'a whole number', record: 'an object' }[issue.expected as string] ?? `a JSON ${issue.expected}`}.`;
    case 'too_small':
      return `The least allowed is ${issue.minimum}${unit}.`;
    case 'too_big':
      return `The most allowed is ${issue.maximum}${unit}.`;
    case 'invalid_value':
      return `Choose one of ${issue.values.join(', ')}.`;
    case 'unrecognized_keys':
      return 'There is no such field. Check its spelling.';
    default:
      return 'This is not a valid value.';
  }
}

/** Gives the valid value, or an `invalid_request` that names the first field at fault. */
export function validate<T>(schema: z.ZodMiniType<T>, input: unknown, whole: string): T {
  const result = schema.safeParse(input, { error: explain });
  if (result.success) return result.data;
  const issue = result.error.issues[0] as z.core.$ZodIssue;
  const path = [...issue.path, ...(issue.code === 'unrecognized_keys' ? issue.keys.slice(0, 1) : [])];
  throw invalidField(path.join('.').slice(0, 200) || whole, issue.message);
}

export function checkFile(input: unknown): SourceFile {
  return validate(fileSchema, input, 'file');
}

function assertCanDelete(request: Partial<CheckedRequest>): void {
  if (!request.delete) {
    if (request.maxDelete !== undefined) throw invalidField('maxDelete', 'This can be used only with --delete.');
  } else if (!sourceOf(request)) {
    const problem =
      'Standard input and inline files have no URL, so rangehaul cannot tell which stored files came from them.';
    throw invalidField('delete', `${problem} Name the source with --label, on every run.`);
  }
}

/** Fills the date placeholders, for `nowMs` unless there is a `date`. Only whoever runs the job can resolve `to`. */
export function checkRequest(input: unknown, nowMs = Date.now()): Omit<CheckedRequest, 'to'> & { to?: string } {
  const { request: filled, isDated } = withDates(input, nowMs);
  const request = normalised(validate(requestSchema, filled, 'request'));
  if (isDated && request.date === undefined) request.datedAtMs = nowMs;
  if (request.layout !== undefined && hasDatedSource(input as Record<string, unknown>)) request.isSourceDated = true;
  if (request.rollback !== undefined) return checkRollback(request, filled as object);
  const [kind, otherKind] = KINDS.filter((name) => request[name] !== undefined);
  if (!kind || otherKind) throw invalidField(otherKind ?? 'url', `Give exactly one of ${KINDS.join(', ')}.`);
  for (const [field, value] of Object.entries(request)) {
    if (value !== undefined && !appliesTo(kind, field, request))
      throw invalidField(field, `This does not apply to ${KIND_NAMES[kind]}.`);
  }
  Object.assign(request, versionedSettings(request));
  assertCanDelete(request);
  checkSelectionOptions(request);
  assertMissingStatus(request);
  checkListOptions(request);
  if (Buffer.byteLength(JSON.stringify({ ...request, files: undefined })) > MAX_OPTIONS_BYTES) {
    throw invalidField('request', `Apart from its files, a request may have ${formatSize(MAX_OPTIONS_BYTES)}.`);
  }
  return request;
}

function normalised(given: z.infer<typeof requestSchema>): Omit<CheckedRequest, 'to'> & { to?: string } {
  const ifGiven = <T, R>(value: T | undefined, convert: (value: T) => R): R | undefined =>
    value === undefined ? undefined : convert(value);
  const toList = (value: string | string[]): string[] | undefined => (value.length > 0 ? [value].flat() : undefined);
  // The order of the keys is part of an idempotency key's stored fingerprint, and these four come late in it.
  const { partSize, limitRate, timeout, maxSize, ...request } = given;
  return {
    ...request,
    connections: given.connections ?? DEFAULT_CONNECTIONS,
    findsConnections: given.connections === undefined || undefined,
    ifExists: given.ifExists ?? 'update',
    allowMissing: given.allowMissing ?? (given.missingStatus?.length ? true : undefined),
    partSize: ifGiven(partSize, toBytes),
    limitRate: ifGiven(limitRate, toBytes),
    timeout: ifGiven(timeout, checkTimeout),
    maxSize: ifGiven(maxSize, toBytes),
    minSize: ifGiven(given.minSize, toBytes),
    minAge: ifGiven(given.minAge, checkAge),
    match: ifGiven(given.match, toList),
    require: ifGiven(given.require, toList),
    members: ifGiven(given.members, toList),
  };
}
