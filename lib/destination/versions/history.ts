import { concurrently } from '../../concurrently.js';
import { RangehaulError } from '../../errors.js';
import type { PublishedVersion } from '../../job/job.js';
import { printable } from '../../text.js';
import { headingOf, type StoreAccess, sealedVersions } from './manifest.js';
import { POINTER_PATH } from './names.js';
import { damagedPointer, pointerIn, type StoredPointer } from './pointer.js';

const AT_ONCE = 32;

/** The versions that are kept, oldest first. */
export async function historyOf(access: StoreAccess, root: string): Promise<PublishedVersion[]> {
  const pointer = await requirePointer(access, root);
  const history: PublishedVersion[] = pointer.versions.map((version) => ({
    version,
    current: version === pointer.version,
  }));
  await concurrently(history, AT_ONCE, async (each) => {
    const { files, bytes } = (await headingOf(access, root, each.version)) ?? {};
    Object.assign(each, typeof files === 'number' && typeof bytes === 'number' ? { files, bytes } : { missing: true });
  });
  return history;
}

export async function requirePointer(access: StoreAccess, root: string): Promise<StoredPointer> {
  const pointer = await pointerIn(access, root);
  if (pointer) return pointer;
  if ((await sealedVersions(access, root)).length > 0) throw damagedPointer(root, 'is missing');
  throw new RangehaulError(
    'invalid_request',
    `There is no ${POINTER_PATH} in ${root}. Give a destination of --versioned.`,
  );
}

/** Takes a version's name, or that of its folder. */
export function versionIn({ versions }: Pick<StoredPointer, 'versions'>, given: string, root: string): string {
  const name = given.replace(/^version=|\/$/g, '');
  if (versions.includes(name)) return name;
  const latest = versions.slice(-5).join(', ') || 'none';
  throw new RangehaulError('missing_version', `${root} has no version ${printable(name)}. Its latest are: ${latest}.`);
}
