// The copy of a dataset's status that lies beside its files, so that any machine can show it.
import { buffer } from 'node:stream/consumers';
import { parseObject, STATUS_FOLDER } from '../destination/record/format.js';
import type { ControlOptions } from '../engine/control.js';
import { RangehaulError } from '../errors.js';
import { rootOf } from '../job/destination.js';
import { assertReadable, FORMAT } from '../job/format.js';
import type { Store } from '../job/ports.js';
import type { CheckedRequest } from '../job/request.js';
import { decodeText } from '../text.js';
import { SECOND } from '../units.js';
import type { Dataset } from './dataset.js';
import { type Status, statusSchema } from './status.js';
import type { DatasetState } from './views.js';

const STORE_TIMEOUT_MS = 20 * SECOND;

/** In the last folder of `to` before any date or file name. */
export async function statusLocation(
  { name, definition }: Dataset,
  to: string,
  resolve: NonNullable<ControlOptions['resolveDestination']>,
): Promise<string> {
  const dateAt = to.search(/(?<!\{)\{date[-+:}]/);
  const undated = dateAt < 0 ? to : to.slice(0, to.lastIndexOf('/', dateAt) + 1) || '.';
  // Only whether there is a `url` matters: then `to` may name a file.
  const request = { url: dateAt < 0 ? definition.url : undefined } as CheckedRequest;
  return `${rootOf({ ...request, to: await resolve(undated, request) })}${STATUS_FOLDER}${name}.json`;
}

export async function readStatusFile(store: Store, location: string): Promise<Status | undefined> {
  const chunks = await store.read(location, AbortSignal.timeout(STORE_TIMEOUT_MS));
  if (!chunks) return undefined;
  const value = parseObject(decodeText(await buffer(chunks)));
  if (typeof value?.format === 'number') assertReadable(value.format, location);
  const { data } = statusSchema.safeParse(value);
  if (data) return data as Status;
  throw new RangehaulError('internal', `${location} is damaged. The next run writes it again.`);
}

/** `state` is for other readers of the file. It is as of `updatedAt`. */
export function writeStatusFile(
  store: Store,
  location: string,
  contents: Status & { dataset: string; state: DatasetState },
  { kmsKeyId, tags }: Pick<CheckedRequest, 'kmsKeyId' | 'tags'>,
): Promise<void> {
  const { dataset, state, ...status } = contents;
  const bytes = Buffer.from(`${JSON.stringify({ format: FORMAT, dataset, state, ...status }, undefined, 2)}\n`);
  const options = {
    contentType: 'application/json',
    kmsKeyId,
    tags,
    register: (open: () => Promise<string>) => open(),
  };
  return store.write(
    location,
    async function* () {
      yield bytes;
    },
    options,
    AbortSignal.timeout(STORE_TIMEOUT_MS),
  );
}
