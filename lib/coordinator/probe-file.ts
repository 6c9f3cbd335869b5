// The first request for a file, and what it shows: its name, size, version and checksum.
import { algorithmOf, type Checksum } from '../checksum/checksum.js';
import { rulesFor, safeName } from '../destination/names.js';
import { sizeMismatch } from '../destination/publish.js';
import { smallFileBytes } from '../engine/plan.js';
import type { Step } from '../engine/step.js';
import type { FileSpec, Strategy } from '../job/records.js';
import { urlName } from '../origin/announced.js';
import type { Version } from '../origin/placement.js';
import { type Probe, probe } from '../origin/probe.js';
import { SECOND } from '../units.js';

/** With another source to turn to, a faulty one gets less time. */
const RETRY_WITH_MIRRORS_MS = 2 * SECOND;

/** What is known of the file once its source has been seen. */
export interface ProbedFile {
  path: string;
  version: Version;
  sizeBytes: number | undefined;
  checksum: Checksum | undefined;
  contentType?: string;
}

export function probeFile(step: Step, spec: FileSpec, strategy: Strategy, path: string): Promise<Probe> {
  const { request } = step.job;
  const { mirrors = [] } = spec;
  // One byte more than a small file can have, so that a reply of just that length is rarely the file itself.
  const firstBytes = (spec.size ?? 0) > smallFileBytes(request) ? 1 : smallFileBytes(request) + 1;
  return probe(step.engine.session(step.job), spec, {
    signal: step.signal,
    firstBytes: strategy.useRanges ? firstBytes : undefined,
    mirror: mirrors[strategy.source - 1],
    // A checksum or a size is a surer judge of a page than its looks.
    names: request.allowHtml || spec.checksum || spec.size !== undefined ? undefined : [path],
    retryForMs: strategy.source < mirrors.length ? RETRY_WITH_MIRRORS_MS : undefined,
  });
}

export function describeFile(step: Step, spec: FileSpec, found: Probe, likely: string): ProbedFile {
  const { request } = step.job;
  const { version, contentType } = found;
  // An origin may choose a name, but not a hidden one such as .bashrc.
  const given = found.fileName?.replace(/^\./, '_') ?? urlName(spec.url) ?? urlName(found.reply.url);
  const path = spec.path ?? (given === undefined ? likely : safeName(given, rulesFor(request.to)));
  const sizeBytes = spec.size ?? version.sizeBytes;
  if (sizeBytes !== undefined && (version.sizeBytes ?? sizeBytes) !== sizeBytes)
    throw sizeMismatch(path, version.sizeBytes as number, sizeBytes);
  const checksum = spec.checksum ?? (request.ignoreAnnouncedChecksums ? undefined : found.checksum);
  const canBeChecked = checksum && (sizeBytes !== undefined || algorithmOf(checksum) !== 'git-sha1');
  return { path, version, sizeBytes, contentType, checksum: canBeChecked ? checksum : undefined };
}
