// The rules for a request that makes or moves versions.
import { invalidField } from '../errors.js';
import type { CheckedRequest } from './request.js';
import { sourceOf } from './source-identity.js';

type Request = Omit<CheckedRequest, 'to'>;

const ROLLBACK_FIELDS = ['rollback', 'to', 'date', 'storageClass', 'kmsKeyId', 'tags'];

export function checkRollback<T extends Request>(request: T, given: object): T {
  const [other] =
    Object.entries(given).find(([name, value]) => value !== undefined && !ROLLBACK_FIELDS.includes(name)) ?? [];
  if (other !== undefined) throw invalidField(other, 'This cannot be used with rollback.');
  return request;
}

/**
 * A version holds only what its source lists, so its job runs as a sync that deletes. Its source is the only one of
 * its destination, so one with no address needs no label from the user.
 */
export function versionedSettings(request: Request): Partial<Request> {
  if (!request.versioned) {
    const field = request.keep !== undefined ? 'keep' : request.copyCurrent && 'copyCurrent';
    if (field) throw invalidField(field, 'This can be used only with --versioned.');
    return {};
  }
  if (request.adopt) throw invalidField('adopt', 'A version starts empty, so it has no files to adopt.');
  return { delete: true, label: request.label ?? (sourceOf(request) ? undefined : 'files') };
}

/** The field, if any, for which the job must be allowed to delete. */
export function fieldThatDeletes(request: Request): 'delete' | 'keep' | 'copyCurrent' | undefined {
  if (!request.versioned) return request.delete ? 'delete' : undefined;
  return request.keep !== undefined ? 'keep' : request.copyCurrent ? 'copyCurrent' : undefined;
}
