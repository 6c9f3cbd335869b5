// A fault of the surroundings costs no finished work. Someone who follows the job has it paused, and otherwise its
// steps wait and try again.
import { hasCode, RangehaulError } from '../errors.js';
import { HostDown, mayPass } from '../origin/faults.js';
import { MINUTE, SECOND } from '../units.js';
import type { Profile } from './profile.js';

export function isOutage(error: unknown): error is RangehaulError {
  return hasCode(error, 'unavailable', 'no_credentials', 'disk_full');
}

/** An origin's fault that is an outage. It holds up only that origin's files. */
export class OriginOutage extends RangehaulError {
  constructor({ message }: { message: string }) {
    super('unavailable', message);
  }
}

/** A wait that is refused as too long is left to the user, who can run the command again. A stack has nobody. */
export function canOutlast(error: unknown, { pausesForOutage }: Profile): error is HostDown {
  return error instanceof HostDown && (pausesForOutage || error.why !== 'long wait');
}

/** What a fresh link or token would mend. */
export function mayHaveExpired(error: unknown): boolean {
  return hasCode(error, 'unauthorized', 'refused') || (error instanceof RangehaulError && error.status === 410);
}

/** Of a file that has been served in part: maintenance or a captive portal can look like any of these. A 404 is final. */
export function mayComeBack(error: unknown): boolean {
  const isStandIn = hasCode(error, 'error_page', 'ranges_unusable', 'redirect_loop', 'bad_response', 'certificate');
  return isStandIn || mayPass(error) || mayHaveExpired(error);
}

/** Before a step is tried again, after so many tries in a row that got nowhere. */
export function outageDelayMs(idleHops: number): number {
  return Math.min(5 * MINUTE, 5 * SECOND * 2 ** idleHops);
}
