// What `notify` and `ping` are sent. Their URLs are secrets, so no message here has any part of one.
import { withBackoff } from '../backoff.js';
import type { Clock } from '../clock.js';
import { hasCode, RangehaulError, toFailure } from '../errors.js';
import { basicAuthorization } from '../origin/network/basic-auth.js';
import type { Transport } from '../origin/transport.js';
import { parseUrl } from '../origin/url.js';
import { printable } from '../text.js';
import { SECOND } from '../units.js';
import { VERSION } from '../version.js';
import type { Status } from './status.js';
import type { DatasetHealth } from './views.js';

const TIMEOUT_MS = 8 * SECOND;
const ATTEMPTS = 3;
const MAX_MESSAGE_LENGTH = 2000;

const SLACK_ESCAPES: Record<string, string> = { '&': '&amp;', '<': '&lt;', '>': '&gt;' };

/** @param alert The trouble that has begun, or nothing for a recovery. */
export function notification(health: DatasetHealth, alert: Status['alert']): string {
  const { dataset, error, lastSuccess, lastChange, job } = health;
  const unchanged = lastChange ? `nothing has changed since ${lastChange.slice(0, 16)}Z` : 'nothing has ever changed';
  const news = {
    failed: `has failed: ${printable(error?.message.slice(0, MAX_MESSAGE_LENGTH) ?? '')}`,
    stale: `is stale: ${unchanged}. Check whether its source has moved.`,
    ok: 'has recovered.',
  }[alert ?? 'ok'];
  const text = `rangehaul: ${dataset} ${news}`.replace(/[&<>]/g, (character) => SLACK_ESCAPES[character] as string);
  return JSON.stringify({ text, mrkdwn: false, dataset, state: alert ?? 'ok', lastSuccess, lastChange, error, job });
}

/** `/start` or `/fail` goes after the path, and before any query. */
export function pingUrl(url: string, suffix: '/start' | '/fail' | ''): string {
  return suffix === '' ? url : url.replace(/\/*(?=[?#]|$)/, suffix);
}

/** A POST of `json`, or else a GET. Only a refusal is tried again, since a call that got no answer may have arrived. */
export function callWebhook(
  { transport, clock }: { transport: Transport; clock: Clock },
  address: string,
  json?: string,
): Promise<void> {
  const url = parseUrl(address);
  const headers = {
    'user-agent': `rangehaul/${VERSION}`,
    ...(url.login && { authorization: basicAuthorization(url.login) }),
  };
  const mayRetry = (error: unknown, attempt: number): boolean => attempt < ATTEMPTS && hasCode(error, 'origin_failed');
  return withBackoff(clock, { firstMs: SECOND / 2, mayRetry }, async () => {
    const signal = AbortSignal.timeout(TIMEOUT_MS);
    const reply = await transport.get(url, headers, { json, signal, fresh: true }).catch((error: unknown) => {
      throw signal.aborted ? new RangehaulError('timeout', 'It did not answer in time.') : unreachable(error);
    });
    reply.close();
    const { status } = reply;
    if (status < 200 || status >= 300)
      throw new RangehaulError(status === 429 || status >= 500 ? 'origin_failed' : 'refused', `It answered ${status}.`);
  });
}

function unreachable(error: unknown): RangehaulError {
  const { code } = toFailure(error);
  const message =
    code === 'address_refused'
      ? 'This stack may not reach its address. Whoever deploys it can change allowHosts or onlyHosts.'
      : `It cannot be reached (${code}).`;
  return new RangehaulError(code, message);
}
