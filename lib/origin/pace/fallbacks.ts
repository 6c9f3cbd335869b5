// The other ways to fetch a whole file. Each can be used only so often, so a file cannot be tried for ever.

const MAX_RESTARTS = 4;
const MAX_SOURCES_TRIED = 8;
/** Each costs a whole download, and by then the checksum is more likely wrong than the mirrors. */
const MAX_SOURCES_MISMATCHED = 3;

/** How a file is being fetched. Stored rows call it `approach`. */
export interface Strategy {
  /** 0 is the file's own URL; from 1, its mirrors. */
  source: number;
  useMirrors: boolean;
  useRanges: boolean;
  restarts: number;
}

export const FIRST_STRATEGY: Strategy = { source: 0, useMirrors: true, useRanges: true, restarts: 0 };

/** What a file's parts came from, if not from one version at one URL in one job. */
export type Mixture = 'sources' | 'versions' | 'jobs';

/** The attempt that has failed. */
export interface Attempted {
  strategy: Strategy;
  /** The file's own URL and its mirrors. */
  sourceCount: number;
  /** Workers were fetching it in parts. */
  wasRanged?: boolean;
  mixed?: Mixture;
}

export interface Fallback {
  strategy: Strategy;
  /** For people: what is being tried now. */
  note: string;
}

export function anotherWay(attempted: Attempted): Fallback | undefined {
  return (attempted.wasRanged ? oneStream(attempted) : undefined) ?? nextMirror(attempted);
}

export function sameAgain({ strategy }: Attempted): Fallback | undefined {
  if (strategy.restarts >= MAX_RESTARTS) return undefined;
  return { strategy: { ...strategy, restarts: strategy.restarts + 1 }, note: 'Restarted the download.' };
}

/** A second change is more likely backends that disagree than a file that keeps changing. One request meets one backend. */
export function steadier(attempted: Attempted): Fallback | undefined {
  return (
    (attempted.strategy.restarts > 0 ? oneStream(attempted) : undefined) ??
    sameAgain(attempted) ??
    nextMirror(attempted)
  );
}

/** Wrong bytes may come from mixing mirrors, versions or jobs, so that is ruled out first. */
export function isolateFault(attempted: Attempted): Fallback | undefined {
  const { strategy, mixed } = attempted;
  if (mixed === 'sources' && strategy.useMirrors) {
    const note = 'The parts came from several mirrors, so the download was retried from only one.';
    return { strategy: { ...strategy, useMirrors: false }, note };
  }
  const unmixed = mixed === 'versions' ? oneStream(attempted) : mixed === 'jobs' ? sameAgain(attempted) : undefined;
  return unmixed ?? nextMirror(attempted, MAX_SOURCES_MISMATCHED);
}

function oneStream({ strategy }: Attempted): Fallback | undefined {
  if (!strategy.useRanges) return undefined;
  return { strategy: { ...strategy, useRanges: false }, note: 'Fell back to a single request, without ranges.' };
}

function nextMirror({ strategy, sourceCount }: Attempted, mostSources = MAX_SOURCES_TRIED): Fallback | undefined {
  const source = strategy.source + 1;
  if (source >= Math.min(sourceCount, mostSources)) return undefined;
  return { strategy: { ...strategy, source, useRanges: true }, note: 'Switched to the next mirror.' };
}

/** For the message of a file that has failed. */
export function whatWasTried({ source, useMirrors, useRanges, restarts }: Strategy): string {
  const tried = [
    restarts > 0 && `starting again ${restarts === 1 ? 'once' : `${restarts} times`}`,
    !useRanges && 'a single request without ranges',
    !useMirrors && 'one source at a time',
    source > 0 && `${source + 1} sources in turn`,
  ].filter(Boolean);
  return tried.length > 0 ? ` Also tried: ${tried.join(', ')}.` : '';
}
