// What a caller of the API may name. Whoever runs the API chooses one folder, and nothing is written outside it.

import { lstatSync, realpathSync, statSync } from 'node:fs';
import { basename, dirname, isAbsolute, join, relative, resolve, sep } from 'node:path';
import { invalidField, type RangehaulError } from '../errors.js';
import { isS3 } from '../job/destination.js';
import type { CheckedRequest } from '../job/request.js';
import { REMOTE_SOURCE } from '../origin/protocols/access.js';

type Sources = Pick<CheckedRequest, 'source' | 'archive'>;

/** Gives the full location. One that is a folder for certain ends in a separator. */
type ResolveDestination = (to: string | undefined, request: Sources) => string;

const SCHEME = /^[a-z][a-z\d+.-]+:\/\//i;

/** @param root `s3://bucket/prefix` or a path. A `to` that is absent or relative is taken from there. */
export function confineTo(root: string): ResolveDestination {
  const place = isS3(root) ? underPrefix(root.replace(/\/?$/, '/')) : underFolder(resolve(root));
  return (to, request) => {
    assertRemote(request);
    return place(to ?? '');
  };
}

function assertRemote(request: Sources): void {
  for (const field of ['source', 'archive'] as const) {
    const value = request[field];
    if (value === undefined || REMOTE_SOURCE.test(value)) continue;
    throw invalidField(field, 'The API reads no local file. Give a URL, or send the list itself as files.');
  }
}

function outside(root: string): RangehaulError {
  return invalidField('to', `This API writes only under ${root}. Name a place there, or give a relative path.`);
}

function underPrefix(root: string): (to: string) => string {
  return (to) => {
    if (to === '.' || `${to}/` === root) return root;
    const location = SCHEME.test(to) || to.startsWith('/') ? to : root + to.replace(/^\.\//, '');
    if (!isGranted(root, location)) throw outside(root);
    return location;
  };
}

function underFolder(root: string): (to: string) => string {
  return (to) => {
    const path = resolve(root, to);
    if (SCHEME.test(to) || !isUnder(root, path)) throw outside(root);
    const isFolder = path === root || /[/\\]$/.test(to) || statSync(path, { throwIfNoEntry: false })?.isDirectory();
    return isFolder ? join(path, sep) : path;
  };
}

/** S3 takes a `..` segment literally, but other stores, and tools that copy keys to a disk, would follow it. */
export function isGranted(grant: string, location: string): boolean {
  return location.startsWith(grant) && !/(^|[/\\])\.\.([/\\]|$)/.test(location.slice(grant.length));
}

/** Whether writing at the path would stay in the folder, once every link on the way is followed. */
export function isUnder(folder: string, path: string): boolean {
  try {
    const way = relative(followLinks(folder), followLinks(path));
    return way !== '..' && !way.startsWith(`..${sep}`) && !isAbsolute(way);
  } catch {
    // A dangling link, a loop, or a name that the file system refuses.
    return false;
  }
}

function followLinks(path: string): string {
  if (lstatSync(path, { throwIfNoEntry: false })) return realpathSync(path);
  return join(followLinks(dirname(path)), basename(path));
}
