import { createLog } from './control.js';
import { engineHandler } from './engine-handler.js';
import { originPorts } from './origin-ports.js';
import { Settings } from './settings.js';

const settings = new Settings(process.env);

export const handler = engineHandler(settings, createLog(settings), originPorts(settings));
