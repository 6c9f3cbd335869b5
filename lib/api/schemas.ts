// What the API takes beside a request's body, and what it gives. The OpenAPI document is made from these.
import * as z from 'zod/mini';
import { DATASET_NAME, definitionSchema } from '../datasets/dataset.js';
import { DATASET_STATES, type DatasetView } from '../datasets/views.js';
import { ERROR_CODES } from '../errors.js';
import {
  CHANGES,
  FILE_STATES,
  type FileChange,
  JOB_STATES,
  type Job,
  type JobFile,
  type PublishedVersion,
  TASK_STATES,
} from '../job/job.js';
import { MiB } from '../units.js';

/** In base64 this still fits the 6 MB that Lambda takes. */
export const MAX_BODY_BYTES = 4 * MiB;
const MAX_PAGE_ITEMS = 1000;

const paging = {
  next: z.optional(z.string().check(z.minLength(1), z.maxLength(1024))),
  limit: z.optional(z.int().check(z.minimum(1), z.maximum(MAX_PAGE_ITEMS))),
};

export const noQuery = z.strictObject({});
export const pageQuery = z.strictObject(paging);
export const jobsQuery = z.strictObject({
  ...paging,
  dataset: z.optional(z.string().check(z.regex(DATASET_NAME, "Give a dataset's name."))),
  state: z.optional(z.enum(JOB_STATES)),
});
export const putDatasetQuery = z.strictObject({ dryRun: z.optional(z.enum(['true', 'false'])) });
export const runSchema = z.strictObject({ date: z.optional(z.string()), dryRun: z.optional(z.boolean()) });
export const filesQuery = z.strictObject({ ...paging, state: z.optional(z.enum(FILE_STATES)) });
export const versionsQuery = z.strictObject({ to: z.optional(z.string()) });
export const idempotencyKey = z.optional(z.string().check(z.regex(/^[ -~]{1,255}$/, 'Use 1 to 255 ASCII characters.')));

const count = z.int().check(z.nonnegative());
const failure = z.object({ code: z.enum(ERROR_CODES), message: z.string() });

export const jobSchema = z.object({
  id: z.string(),
  dataset: z.optional(z.string()),
  state: z.enum(JOB_STATES),
  stopping: z.optional(z.boolean()),
  finishing: z.optional(z.boolean()),
  from: z.string(),
  to: z.string(),
  createdAt: z.string(),
  endedAt: z.optional(z.string()),
  files: z.object({ total: count, done: count, skipped: count, failed: count }),
  bytes: z.object({ total: count, done: count, skipped: count }),
  changes: z.optional(z.object({ added: count, updated: count, unchanged: count, gone: count, deleted: count })),
  missing: z.optional(count),
  dryRun: z.optional(z.boolean()),
  refetched: z.optional(z.record(z.string(), count)),
  unverified: z.optional(count),
  knownUnverified: z.optional(count),
  release: z.optional(z.string()),
  version: z.optional(z.string()),
  supersededBy: z.optional(z.string()),
  lastWait: z.optional(z.object({ at: z.string(), message: z.string() })),
  tasks: z.optional(
    z.array(z.object({ name: z.string(), state: z.enum(TASK_STATES), seconds: count, since: z.optional(z.string()) })),
  ),
  warningCount: z.optional(count),
  warnings: z.optional(z.array(z.string())),
  noteCount: z.optional(count),
  notes: z.optional(z.array(z.string())),
  error: z.optional(failure),
}) satisfies z.ZodMiniType<Job>;

export const fileSchema = z.object({
  path: z.string(),
  url: z.string(),
  state: z.enum(FILE_STATES),
  size: z.optional(count),
  checksum: z.optional(z.string()),
  verified: z.optional(z.enum(['checksum', 'size', 'none'])),
  sent: z.optional(z.object({ size: z.optional(count), checksum: z.optional(z.string()) })),
  change: z.optional(z.enum(CHANGES)),
  missing: z.optional(z.boolean()),
  reason: z.optional(z.string()),
  warnings: z.optional(z.array(z.string())),
  notes: z.optional(z.array(z.string())),
  error: z.optional(failure),
}) satisfies z.ZodMiniType<JobFile>;

export const changeSchema = z.object({
  path: z.string(),
  change: z.enum(['added', 'updated', 'gone']),
  size: z.optional(count),
  reason: z.string(),
  sourcePath: z.optional(z.string()),
  holes: z.optional(z.record(z.string(), z.string())),
  copiedFrom: z.optional(z.string()),
}) satisfies z.ZodMiniType<FileChange>;

export const versionSchema = z.object({
  version: z.string(),
  current: z.boolean(),
  files: z.optional(count),
  bytes: z.optional(count),
  missing: z.optional(z.boolean()),
}) satisfies z.ZodMiniType<PublishedVersion>;

export const datasetSchema = z.object({
  dataset: z.string(),
  state: z.enum(DATASET_STATES),
  lastSuccess: z.nullable(z.string()),
  lastChange: z.nullable(z.string()),
  error: z.nullable(failure),
  enabled: z.boolean(),
  running: z.boolean(),
  lastAttempt: z.optional(z.string()),
  nextRun: z.optional(z.string()),
  job: z.optional(z.string()),
  files: z.optional(count),
  bytes: z.optional(count),
  version: z.optional(z.string()),
  definition: definitionSchema,
  declared: z.optional(z.boolean()),
}) satisfies z.ZodMiniType<DatasetView>;

export const datasetPageSchema = z.object({ items: z.array(datasetSchema), next: z.optional(z.string()) });
export const versionListSchema = z.object({ items: z.array(versionSchema) });
export const changePageSchema = z.object({ items: z.array(changeSchema), next: z.optional(z.string()) });
export const jobPageSchema = z.object({
  items: z.array(jobSchema),
  unreadable: z.optional(z.array(z.string())),
  next: z.optional(z.string()),
});
export const filePageSchema = z.object({ items: z.array(fileSchema), next: z.optional(z.string()) });

/** RFC 9457, with rangehaul's error code and the field at fault. */
export const problemSchema = z.object({
  title: z.string(),
  status: z.int().check(z.minimum(400), z.maximum(599)),
  code: z.enum(ERROR_CODES),
  detail: z.string(),
  field: z.optional(z.string()),
});
