import { createLister } from '../lib/coordinator/listing/lister.js';
import { loadPlugin } from '../lib/sources/plugin.js';
import type { ListContext, ListedPage } from '../lib/sources/source.js';
import { createLog } from './control.js';
import { engineHandler } from './engine-handler.js';
import { originPorts } from './origin-ports.js';
import { Settings } from './settings.js';

const settings = new Settings(process.env);
const { plugins } = settings;

/** Plugins load when a source is listed, so that a broken one fails that job with a reason, and no other. */
async function* lister(context: ListContext): AsyncIterable<ListedPage> {
  yield* createLister(await Promise.all(plugins.map((path) => loadPlugin(path))))(context);
}

export const handler = engineHandler(settings, createLog(settings), { ...originPorts(settings), lister });
