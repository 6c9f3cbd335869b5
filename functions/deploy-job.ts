// The two handlers of a RangehaulJob. CDK's provider framework calls them, and answers CloudFormation.
import middy from '@middy/core';
import type {
  CdkCustomResourceEvent,
  CdkCustomResourceIsCompleteEvent,
  CdkCustomResourceIsCompleteResponse,
  CdkCustomResourceResponse,
} from 'aws-lambda';
import { hasCode, toFailure } from '../lib/errors.js';
import { hasEnded } from '../lib/job/job.js';
import { createControl, createLog } from './control.js';
import type { JobResourceProperties } from './inputs.js';
import { Settings } from './settings.js';

const settings = new Settings(process.env);
const log = createLog(settings);
const jobs = createControl(settings);

export const handler = middy<CdkCustomResourceEvent<JobResourceProperties>, CdkCustomResourceResponse>().handler(
  async (event) => {
    if (event.RequestType === 'Delete') {
      await cancelIfRunning(event.PhysicalResourceId);
      return {};
    }
    const request: unknown = JSON.parse(event.ResourceProperties.Request);
    const job = await jobs.submit(request, { idempotencyKey: `deployment\n${event.RequestId}` });
    log.info('Deployment started a job', { job: job.id, resource: event.LogicalResourceId });
    return { PhysicalResourceId: job.id, Data: { JobId: job.id } };
  },
);

export const isComplete = middy<CdkCustomResourceIsCompleteEvent, CdkCustomResourceIsCompleteResponse>().handler(
  async (event) => {
    if (event.RequestType === 'Delete') return { IsComplete: true };
    const job = await jobs.get(event.PhysicalResourceId as string).catch((error: unknown) => {
      if (!hasCode(error, 'unavailable')) throw error;
    });
    if (!job || !hasEnded(job.state)) return { IsComplete: false };
    if (job.state === 'succeeded') return { IsComplete: true };
    throw new Error(`Job ${job.id} ${job.state === 'failed' ? `failed: ${job.error?.message}` : 'was cancelled.'}`);
  },
);

/** The engine may be deleted next, and would leave the job's uploads open. Nothing here may block a deletion. */
async function cancelIfRunning(job: string): Promise<void> {
  try {
    await jobs.cancel(job);
  } catch (error) {
    if (hasCode(error, 'job_conflict', 'job_not_found')) return;
    log.warn('The job of a deleted resource could not be cancelled', { job, reason: toFailure(error).message });
  }
}
