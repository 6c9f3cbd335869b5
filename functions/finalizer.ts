import { EventBridgeClient } from '@aws-sdk/client-eventbridge';
import { SFNClient } from '@aws-sdk/client-sfn';
import { JobEvents } from '../lib/aws/job-events.js';
import { clientOptions } from '../lib/aws/sdk.js';
import { createLog } from './control.js';
import { engineHandler } from './engine-handler.js';
import { Settings } from './settings.js';

const settings = new Settings(process.env);
const log = createLog(settings);

const events = new JobEvents({
  eventBridge: new EventBridgeClient(clientOptions()),
  stepFunctions: new SFNClient(clientOptions()),
  eventBus: settings.eventBus,
  deployment: settings.deployment,
});

export const handler = engineHandler(settings, log, {
  events: {
    async jobEnded(job, callbackToken) {
      await events.jobEnded(job, callbackToken);
      const unsuccessful = job.state === 'cancelled' ? 'JobsCancelled' : 'JobsFailed';
      log.count(job.state === 'succeeded' ? 'JobsSucceeded' : unsuccessful, 1);
    },
  },
});
