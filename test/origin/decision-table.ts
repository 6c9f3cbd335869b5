// Makes the text of decisions.md, by asking `decide` about an example of each kind of fault.
import { systemClock } from '../../lib/clock.js';
import { type ErrorCode, RangehaulError } from '../../lib/errors.js';
import { type Facts, type FaultKind, HostDown, LoginRefused, Refusal } from '../../lib/origin/faults.js';
import { type Decision, decide, type FileHistory } from '../../lib/origin/pace/decide.js';
import { FIRST_STRATEGY } from '../../lib/origin/pace/fallbacks.js';
import { Waits } from '../../lib/origin/pace/waits.js';
import type { HostBudget } from '../../lib/origin/transport.js';
import { HOUR, MINUTE, SECOND } from '../../lib/units.js';

const error = (code: ErrorCode, details = {}): Facts => new RangehaulError(code, '', details);
const answer = (code: ErrorCode, status: number, retryAtMs?: number): Facts =>
  new Refusal({ code, message: '', status, retryAtMs }, '', false);
const down = (kind: HostDown['kind'], hasServed: boolean): Facts => new HostDown(error('network'), '', hasServed, kind);

export const EXAMPLES: Record<FaultKind, [example: string, fault: Facts]> = {
  failing: ['500, 503, a cut connection', answer('throttled', 503)],
  rationed: ['429', answer('throttled', 429)],
  silent: ['No answer, a stalled body', error('timeout')],
  'asked to wait': ['An error with Retry-After', answer('throttled', 429, SECOND)],
  'not ready': ['202', answer('origin_failed', 202)],
  postponed: ['A wait too long for a function', error('throttled', { retryAtMs: MINUTE })],
  'host down': ['The gate gives up on a host that has served', down('host down', true)],
  unreachable: ['The gate gives up on a dead address', down('unreachable', false)],
  'long wait': ['Retry-After beyond six hours', down('long wait', true)],
  refused: ['401, 403, 410', answer('unauthorized', 401)],
  'login refused': ['A password that is not sent again', new LoginRefused(error('unauthorized'), '')],
  missing: ['404, a wrong size', answer('not_found', 404)],
  'stand-in': ['An error page, a bad certificate', error('error_page')],
  changed: ['Another ETag midway', error('source_changed')],
  corrupt: ['A wrong checksum', error('checksum_mismatch')],
  'upload lost': ['S3 no longer has the upload', error('upload_gone')],
  'service down': ['The store or the ledger fails', error('unavailable')],
  blocked: ['A full disk, an expired AWS session', error('disk_full')],
  'no bucket': ['The bucket does not exist', error('no_bucket')],
  final: ['Anything else', error('write_denied')],
};

const { policy } = new Waits({ clock: systemClock, budget: {} as HostBudget });

function retried(fault: Facts): string {
  const isRetriedAfter = (waitedMs: number): boolean =>
    decide(fault, { nowMs: 0, tries: 100, waitedMs, jitter: 0, hostHasAnswered: true }, policy).action === 'retry';
  if (isRetriedAfter(policy.timeoutMs - 1)) return 'To the timeout';
  return isRetriedAfter(policy.retryMs - 1) ? 'Briefly' : 'No';
}

function inWords(decision: Decision): string {
  if (decision.action !== 'next source')
    return decision.action === 'fail' && decision.endsJob ? 'fail the job' : decision.action;
  const { source, useRanges } = decision.strategy;
  return source > 0 ? 'next mirror' : useRanges ? 'start again' : 'one plain request';
}

/** For the command, and for a stack if that differs. */
function fate(fault: Facts, history: Partial<FileHistory>): string {
  const [attended, unattended] = [true, false].map((pausesForOutage) =>
    inWords(decide(fault, { strategy: FIRST_STRATEGY, sourceCount: 2, ...history }, { ...policy, pausesForOutage })),
  );
  return attended === unattended ? `${attended}` : `${attended} (${unattended})`;
}

function faultRows(): string[][] {
  const spent = { sourceCount: 1, strategy: { ...FIRST_STRATEGY, useRanges: false, restarts: Infinity } };
  return Object.entries(EXAMPLES).map(([kind, [example, fault]]) => [
    kind,
    example,
    retried(fault),
    fate(fault, { wasRanged: true, hasParts: true, ageMs: HOUR }),
    fate(fault, {}),
    fate(fault, { ...spent, hasParts: true }),
    fate(fault, spent),
  ]);
}

const HEADING = `# What becomes of each kind of fault

decide.test.ts compares this table with the answers of \`decide\`. After a deliberate change, run that test with \`-u\`.

The last four columns say what becomes of the file once its retries are spent. Brackets give the answer on a stack or
under \`serve\`, where that differs. The workers' parts have taken over a minute: a younger transfer pauses less readily.

| Kind | For example | Retried | Workers have parts | Not in parts, with a mirror left | Nothing left to try, with parts | Nothing left, no parts |
|-|-|-|-|-|-|-|
`;

export function decisionTable(): string {
  const lines = faultRows().map((row) => `| ${row.join(' | ')} |\n`);
  return HEADING + lines.join('');
}
