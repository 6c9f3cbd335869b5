import type { Checksum } from '../checksum/checksum.js';
import { hasCode, RangehaulError } from '../errors.js';
import { Scope } from '../signals.js';
import { SECOND } from '../units.js';
import { announcedChecksum, announcedMirrors, dispositionName, urlName } from './announced.js';
import { assertNotErrorPage } from './error-page.js';
import { differenceBetween, type Placement, placementOf, rangeHeader, type Version } from './placement.js';
import type { Reply } from './reply.js';
import { isFirmRefusal, RetryPolicy } from './retry.js';
import type { Session, Target } from './session.js';
import { redactUrl } from './url.js';

const SECOND_OPINION_MS = 3 * SECOND;

interface ProbeOptions {
  signal: AbortSignal;
  /** How much of the file to ask for. Leave it out for a plain GET, with no Range. */
  firstBytes?: number;
  mirror?: string;
  /** Names that the file goes by, beside the URL's. If given, HTML that belies them is refused. */
  names?: readonly (string | undefined)[];
  retryForMs?: number;
}

/** What the first request found. Its reply is still open at the file's first byte: read it or close it. */
export interface Probe {
  target: Target;
  mirror: string | undefined;
  reply: Reply;
  version: Version;
  /** Whether the origin has shown that it serves ranges. Then the size is known. */
  hasRanges: boolean;
  /** How many bytes were asked for, if the request had a Range. */
  askedBytes: number | undefined;
  /** From Content-Disposition. */
  fileName: string | undefined;
  contentType: string | undefined;
  checksum: Checksum | undefined;
  mirrors: string[];
}

/** Finds a file's size, version and support for ranges, by starting to fetch it. */
export async function probe(session: Session, target: Target, options: ProbeOptions): Promise<Probe> {
  const { signal, mirror } = options;
  const retry = new RetryPolicy(session.clock, options.retryForMs);
  let { firstBytes } = options;
  let sawRange = false;

  for (;;) {
    let reply: Reply | undefined;
    try {
      const headers = firstBytes === undefined ? undefined : rangeHeader({ start: 0, end: firstBytes });
      reply = await session.get(target, { signal, mirror, headers, timeouts: retry.timeouts });
      const placement = placementOf(reply);
      sawRange ||= placement?.isRange === true;
      if (placement && settlesTheFile(placement, firstBytes)) {
        const found = await describe(reply, placement, target, { ...options, firstBytes });
        found.hasRanges ||= await servesRangesAfterAll(session, found, sawRange, options);
        return found;
      }
      if (firstBytes === undefined) throw unplaceable(reply);
      reply.close();
      firstBytes = undefined;
    } catch (error) {
      reply?.close();
      const isRangeRefused = firstBytes !== undefined && isFirmRefusal(error);
      if (!isRangeRefused) await retry.backOff(error, signal);
      if (isRangeRefused || (retry.suspectsRange && !hasCode(error, 'throttled'))) firstBytes = undefined;
    }
  }
}

function settlesTheFile({ start, end, isRange, version }: Placement, askedBytes: number | undefined): boolean {
  if (isRange) return start === 0 && version.sizeBytes !== undefined;
  // A 200 of exactly the length asked for may be the slice, not the file.
  return askedBytes === undefined || end !== askedBytes;
}

function unplaceable({ url }: Reply): RangehaulError {
  return new RangehaulError('bad_response', `${redactUrl(url.href)} sent part of a file when asked for all of it.`);
}

async function describe(reply: Reply, placement: Placement, target: Target, options: ProbeOptions): Promise<Probe> {
  const { version, isRange, end } = placement;
  // More than was asked for, and all of the file: the link may work only once, and this reply is enough.
  const isWholeUnasked = end === version.sizeBytes && (end ?? 0) > (options.firstBytes ?? 0);
  const hops = [...reply.redirects, reply];
  const fileName = dispositionName(reply.headers);
  if (options.names) await assertNotErrorPage(reply, [...options.names, fileName, urlName(target.url)]);
  const checksum = announcedChecksum(hops, !isRange, version.sizeBytes !== undefined);
  return {
    target,
    mirror: options.mirror,
    reply,
    version,
    hasRanges: isRange && !isWholeUnasked,
    askedBytes: options.firstBytes,
    fileName,
    contentType: reply.headers['content-type'],
    checksum,
    // Without a digest nothing could show that such a mirror has the same bytes.
    mirrors: checksum ? announcedMirrors(hops) : [],
  };
}

/**
 * A cache miss can bring the whole file from an origin that does serve ranges, and for a large file that is worth
 * knowing. The first reply stays open meanwhile, because the link may work only once.
 */
async function servesRangesAfterAll(
  session: Session,
  { target, mirror, reply, version }: Probe,
  sawRange: boolean,
  { firstBytes = Infinity, signal }: ProbeOptions,
): Promise<boolean> {
  const { sizeBytes = 0 } = version;
  const isHinted = sawRange || /bytes/i.test(reply.headers['accept-ranges'] ?? '');
  if (!isHinted || sizeBytes <= Math.max(firstBytes, 2 ** 22) * 2) return false;
  const scope = new Scope(signal);
  const cancel = session.clock.after(SECOND_OPINION_MS, () => scope.abort());
  try {
    const headers = rangeHeader({ start: sizeBytes - 1, end: sizeBytes });
    const second = await session.get(target, { signal: scope.signal, mirror, headers, retriesRefusals: true });
    second.close();
    const placement = placementOf(second);
    return placement?.isRange === true && placement.start > 0 && !differenceBetween(version, placement.version);
  } catch {
    return false;
  } finally {
    cancel();
    scope.close();
  }
}
