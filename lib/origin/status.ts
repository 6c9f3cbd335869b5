import { type ErrorCode, RangehaulError } from '../errors.js';
import { SECOND } from '../units.js';
import type { Headers } from './transport.js';
import { redactUrl, type Url } from './url.js';

interface Answer {
  url: Url;
  status: number;
  headers: Headers;
}

/** When a rate limit that this response has used up starts again. It comes on successes too. */
export function quotaResetMs(headers: Headers, nowMs: number): number | undefined {
  const [, seconds] = /\br=0\s*;\s*t=(\d+)/.exec(headers.ratelimit ?? '') ?? [];
  if (seconds) return nowMs + Number(seconds) * SECOND;
  if ((headers['x-ratelimit-remaining'] ?? headers['ratelimit-remaining']) !== '0') return undefined;
  const reset = Number(headers['x-ratelimit-reset'] ?? headers['ratelimit-reset']);
  if (!(reset > 0)) return undefined;
  // Some hosts count from the epoch, in seconds or milliseconds, and some from now.
  if (reset < 1e9) return nowMs + reset * SECOND;
  return onOurClock(reset < 1e12 ? reset * SECOND : reset, headers, nowMs);
}

export function retryAfterMs(headers: Headers, nowMs: number): number | undefined {
  const value = headers['retry-after']?.trim() ?? '';
  if (/^\d+(\.\d+)?$/.test(value)) return nowMs + Number(value) * SECOND;
  const dateMs = Date.parse(value);
  return Number.isNaN(dateMs) ? undefined : onOurClock(dateMs, headers, nowMs);
}

function onOurClock(theirMs: number, headers: Headers, nowMs: number): number {
  return nowMs + theirMs - (Date.parse(headers.date ?? '') || nowMs);
}

function classify({ status, headers }: Answer, isOutOfQuota: boolean): [ErrorCode, string] {
  if (headers['x-amzn-waf-action'] || headers['cf-mitigated']) {
    return ['refused', "That is a bot filter's challenge. Use the site's API or a direct download link."];
  }
  if (status === 429 || status === 503 || (status === 403 && isOutOfQuota)) {
    return ['throttled', 'Try again later, or with fewer connections.'];
  }
  if (status === 401) return ['unauthorized', 'Give valid credentials for this host.'];
  if (status === 403) return ['refused', 'Check your credentials, and that the link has not expired.'];
  if (status === 407) return ['unauthorized', "Put the proxy's user and password in its URL."];
  if (status === 404 || status === 410) return ['not_found', 'Check the URL.'];
  if (status === 202) return ['origin_failed', 'The file is not ready; try again later.'];
  if (status === 408 || status === 425 || (status >= 500 && status !== 501))
    return ['origin_failed', 'Try again later.'];
  return ['refused', status < 400 ? 'Only 200 and 206 carry a file.' : 'Check the URL and the headers.'];
}

/** The error for a status that carries no file. */
export function statusError(answer: Answer, nowMs: number): RangehaulError {
  const { url, status, headers } = answer;
  const resetMs = quotaResetMs(headers, nowMs);
  const [code, remedy] = classify(answer, resetMs !== undefined);
  // Some hosts put Retry-After on every response, so it counts only where waiting could help.
  const askedMs = code === 'throttled' || code === 'origin_failed' ? (retryAfterMs(headers, nowMs) ?? resetMs) : 0;
  const retryAtMs = askedMs !== undefined && askedMs > nowMs ? askedMs : undefined;
  return new RangehaulError(code, `${redactUrl(url.href)} answered HTTP ${status}. ${remedy}`, { status, retryAtMs });
}

/** A status that carries no file, and the host that gave it. */
export class Refusal extends RangehaulError {
  readonly host: string;
  /** A 403 that may be about load rather than rights. */
  readonly isDoubtful: boolean;

  constructor({ code, message, status, retryAtMs }: RangehaulError, host: string, isDoubtful: boolean) {
    super(code, message, { status, retryAtMs });
    this.host = host;
    this.isDoubtful = isDoubtful;
  }
}
