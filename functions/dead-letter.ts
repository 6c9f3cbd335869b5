import { abandonMessage } from '../lib/dispatch.js';
import { createControl, createLog } from './control.js';
import { queueHandler } from './queue-handler.js';
import { Settings } from './settings.js';

const settings = new Settings(process.env);
const log = createLog(settings);
const control = createControl(settings);

export const handler = queueHandler(log, async (message) => {
  log.error('A step failed on every delivery', { job: message.job, step: message.kind });
  log.count('DeadLetters', 1);
  await abandonMessage(control, message);
});
