// What every AWS client shares: its limits, and what its failures have in common.
import { RangehaulError, systemCode } from '../errors.js';
import { printable } from '../text.js';
import { SECOND } from '../units.js';

/** AWS drops a connection that has been idle for about 20 s, and a function has 1,024 file descriptors. */
const POOLING = { keepAlive: true, maxSockets: 256, timeout: 15 * SECOND };

interface ClientOptions {
  maxAttempts: number;
  requestHandler: {
    connectionTimeout: number;
    socketTimeout: number;
    httpAgent: typeof POOLING;
    httpsAgent: typeof POOLING & { rejectUnauthorized: true };
  };
}

/** The SDK has no timeout of its own. This one is on silence. */
export function clientOptions(): ClientOptions {
  // The SDK is pinned, so its warning that later releases drop Node 20 is nothing that a user could act on.
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true';
  return {
    maxAttempts: 4,
    requestHandler: {
      connectionTimeout: 5 * SECOND,
      socketTimeout: 10 * SECOND,
      httpAgent: POOLING,
      // Said outright, so that NODE_TLS_REJECT_UNAUTHORIZED has no say.
      httpsAgent: { ...POOLING, rejectUnauthorized: true },
    },
  };
}

export interface SdkError extends Error {
  $metadata?: { httpStatusCode?: number; attempts?: number };
  $response?: { headers?: Record<string, string | undefined> };
}

export function statusOf(error: unknown): number | undefined {
  return (error as SdkError | undefined)?.$metadata?.httpStatusCode;
}

export function isNamed(error: unknown, ...names: string[]): boolean {
  return error instanceof Error && names.includes(error.name);
}

/** Whether the SDK sent the request more than once, so that an earlier attempt may have taken effect unseen. */
export function wasRetried(outcome: unknown): boolean {
  return ((outcome as SdkError).$metadata?.attempts ?? 1) > 1;
}

const PASSING_FAULT = /Throttl|Timeout|SlowDown|LimitExceeded|ThroughputExceeded|InternalError|TooManyRequests/;

export function isPassing(error: SdkError): boolean {
  const status = statusOf(error);
  if (PASSING_FAULT.test(error.name)) return true;
  if (status === undefined || status < 300) return /^E(?!RR_)[A-Z_]+$/.test(systemCode(error) ?? '');
  return status === 408 || status === 429 || (status >= 500 && status !== 501);
}

/** The service's own words, on one line. */
export function quote(error: SdkError): string {
  const name = systemCode(error) ?? (/^(Unknown)?(Error)?$|^\d+$/.test(error.name) ? statusOf(error) : error.name);
  const words = /^(Unknown(Error)?)?$/.test(error.message) ? undefined : error.message.split('\n', 1)[0];
  return printable([name, words?.slice(0, 400).replace(/\.$/, '')].filter(Boolean).join(': '));
}

/** For the services that a deployed stack owns, where a fault that will not pass is a fault of the deployment. */
export function serviceError(service: string, cause: unknown): RangehaulError {
  if (cause instanceof RangehaulError) return cause;
  const error = cause as SdkError;
  return isPassing(error)
    ? new RangehaulError('unavailable', `${service} is not available (${quote(error)}).`, { cause })
    : new RangehaulError('internal', `${service} refused (${quote(error)}). Check the deployment.`, { cause });
}
