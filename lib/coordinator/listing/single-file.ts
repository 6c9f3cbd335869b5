import { type Checksum, parseChecksum } from '../../checksum/checksum.js';
import type { Step } from '../../engine/step.js';
import { splitDestination } from '../../job/destination.js';
import type { FileSpec } from '../../job/records.js';
import { urlName } from '../../origin/announced.js';
import { decodeOnce, isFetchable, parseUrl, pathOf } from '../../origin/url.js';

/** The one file of a request that has `url`. A name in `to` is the user's own, and stays as it is. */
export async function singleFile(step: Step, url: string): Promise<FileSpec> {
  const { request } = step.job;
  const { name } = splitDestination(request);
  const checksum =
    request.checksum === undefined ? undefined : await resolveChecksum(step, request.checksum, url, name);
  return { url, path: name, checksum, mirrors: request.mirrors };
}

async function resolveChecksum(step: Step, given: string, url: string, name: string | undefined): Promise<Checksum> {
  if (!isFetchable(given)) return parseChecksum(given);
  const { findChecksum } = await import('../../sources/find-checksum.js');
  const folder = pathOf(parseUrl(given)).replace(/[^/]*$/, '');
  const path = pathOf(parseUrl(url));
  const relative = path.startsWith(folder) ? decodeOnce(path.slice(folder.length)) : undefined;
  const names = [...new Set([relative, urlName(url), name])].filter((each): each is string => Boolean(each));
  return findChecksum(step.engine.session(step.job), given, names, step.signal);
}
