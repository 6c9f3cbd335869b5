import middy from '@middy/core';
import { sweep } from '../lib/engine/sweeper.js';
import { toFailure } from '../lib/errors.js';
import { createControl, createLog } from './control.js';
import { Settings } from './settings.js';

const settings = new Settings(process.env);
const log = createLog(settings);
const control = createControl(settings);

export const handler = middy<unknown, void>()
  .onError(({ error }) => {
    const { code, message: reason } = toFailure(error);
    log.error('The sweep failed', { code, reason });
  })
  .handler(() => sweep(control));
