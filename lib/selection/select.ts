// The stages between a source's listing and a job's files. Each is loaded only if the request asks for it.
//
//   list ─► match ─► minAge, newest ─► unpack ─► layout
//
// `match` and `layout` concern one file at a time, so `Namer` applies them to what comes out of here.
import type { ListedPage, Lister } from '../sources/source.js';
import type { SelectionContext } from './context.js';

export async function* select(list: Lister, context: SelectionContext): AsyncIterable<ListedPage> {
  const { request } = context;
  // A release has made its own choice.
  const isLocked = request.locked !== undefined;
  const chooser = isLocked ? { ...context, request: { ...request, newest: undefined, minAge: undefined } } : context;
  const { newest, minAge } = chooser.request;
  let pages = newest === undefined ? list(context) : (await import('./newest.js')).newestFiles(list, context);
  if (minAge !== undefined || (context.needsDates && request.archive === undefined))
    pages = (await import('./server-dates.js')).withServerDates(pages, chooser);
  if (request.unpack) pages = (await import('./unpack.js')).unpack(pages, context);
  yield* pages;
}
