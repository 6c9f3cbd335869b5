/** Every cause that rangehaul tells apart. docs/failures.md says what each means. */
export const ERROR_CODES = [
  // The request
  'invalid_request',
  'invalid_list',
  'limit_exceeded',
  'address_refused',
  'job_not_found',
  'job_conflict',
  'dataset_not_found',
  'dataset_declared',
  'newer_format',
  // The origin
  'not_found',
  'unauthorized',
  'refused',
  'throttled',
  'origin_failed',
  'network',
  'timeout',
  'certificate',
  'bad_response',
  'redirect_loop',
  'error_page',
  'ranges_unusable',
  'source_changed',
  // The bytes
  'checksum_mismatch',
  'size_mismatch',
  'damaged_archive',
  'unsupported',
  'too_large',
  'too_small',
  'too_few_files',
  'too_slow',
  // The destination
  'exists',
  'delete_refused',
  'version_conflict',
  'damaged_pointer',
  'missing_version',
  'no_bucket',
  'no_credentials',
  'write_denied',
  'archived',
  'disk_full',
  'write_failed',
  'upload_gone',
  'part_mismatch',
  // The machinery
  'unavailable',
  'gave_up',
  'internal',
] as const;

export type ErrorCode = (typeof ERROR_CODES)[number];

/** An error as it is stored and reported. */
export interface Failure {
  code: ErrorCode;
  message: string;
}

interface ErrorDetails {
  cause?: unknown;
  /** The request field at fault, such as `files.3.url`. */
  field?: string;
  /** The message without its advice, for notices while rangehaul is still trying. */
  problem?: string;
  /** The HTTP status that the origin gave. */
  status?: number;
  /** When the origin will take requests again, in epoch milliseconds. */
  retryAtMs?: number;
}

/** The one error type. Its message says what happened and what to do, and never holds a secret. */
export class RangehaulError extends Error {
  override readonly name = 'RangehaulError';
  readonly code: ErrorCode;
  readonly field: string | undefined;
  readonly problem: string;
  readonly status: number | undefined;
  readonly retryAtMs: number | undefined;

  constructor(code: ErrorCode, message: string, details: ErrorDetails = {}) {
    super(message, 'cause' in details ? { cause: details.cause } : undefined);
    this.code = code;
    this.field = details.field;
    this.problem = details.problem ?? message;
    this.status = details.status;
    this.retryAtMs = details.retryAtMs;
  }
}

export function invalidField(field: string, problem: string): RangehaulError {
  return new RangehaulError('invalid_request', `${field}: ${problem}`, { field });
}

export function hasCode(error: unknown, ...codes: ErrorCode[]): boolean {
  return error instanceof RangehaulError && codes.includes(error.code);
}

export function toFailure(error: unknown): Failure {
  if (error instanceof RangehaulError) return { code: error.code, message: error.message };
  return { code: 'internal', message: error instanceof Error ? error.message : String(error) };
}

/** The `code` of a Node system error, such as `ENOENT`. */
export function systemCode(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | undefined)?.code;
  return typeof code === 'string' ? code : undefined;
}
