import middy from '@middy/core';
import { hasCode, toFailure } from '../lib/errors.js';
import { createControl, createLog } from './control.js';
import { TASK_ERRORS, type TaskInput } from './inputs.js';
import { Settings } from './settings.js';

const settings = new Settings(process.env);
const log = createLog(settings);
const jobs = createControl(settings);

/** Starts the job of a Step Functions task. The finalizer answers the task when the job ends. */
export const handler = middy<TaskInput, void>()
  .onError(({ error }) => {
    // Retry and Catch match on an error's name.
    const name = hasCode(error, 'unavailable') ? TASK_ERRORS.unavailable : TASK_ERRORS.notStarted;
    throw Object.assign(new Error(toFailure(error).message), { name });
  })
  .handler(async ({ request, taskToken }) => {
    const job = await jobs.submit(request, { idempotencyKey: `task\n${taskToken}`, callbackToken: taskToken });
    log.info('Task started a job', { job: job.id });
  });
