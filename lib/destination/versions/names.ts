// Where a versioned destination keeps what. Paths are relative to it.
//
//   version=20261225T041700Z/…                     the files of one version
//   .rangehaul/versions/20261225T041700Z.jsonl     their manifest
//   _current.json                                  the pointer
//   current                                        a link to the current version or, in S3, a copy of it

import { OWN_FOLDER } from '../../job/destination.js';
import { SECOND } from '../../units.js';
import { timeAsName, timeInName } from '../time-names.js';

export const POINTER_PATH = '_current.json';
export const CURRENT_PATH = 'current';
export const MANIFESTS_FOLDER = `${OWN_FOLDER}/versions/`;

export const VERSION_NAME = /^\d{8}T\d{6}Z$/;

export const manifestPath = (version: string): string => `${MANIFESTS_FOLDER}${version}.jsonl`;

/** Names sort as the versions were begun, whatever the clocks say. */
export function nextVersionName(nowMs: number, taken: readonly string[]): string {
  const last = taken.toSorted().at(-1);
  const afterLastMs = last === undefined ? 0 : timeInName(last) + SECOND;
  return timeAsName(Math.max(nowMs, afterLastMs || 0));
}
