import { listHost } from './host-listing.js';
import { openList } from './lists/open.js';
import { LIST_FORMATS, type ListCursor, readList } from './lists/read-list.js';
import type { HostPlugin } from './plugin.js';
import type { ListContext, ListedPage } from './source.js';

export async function* listSource(context: ListContext, plugins: readonly HostPlugin[]): AsyncGenerator<ListedPage> {
  const { source = '', format, baseUrl, encoding } = context.request;
  const at: unknown = context.cursor === undefined ? undefined : JSON.parse(context.cursor);
  const plugin = plugins.find((each) => (format ? each.name === format : each.matches(source, context.env)));
  const forced = LIST_FORMATS.find(({ names }) => names.includes(format ?? ''));
  const pages = plugin
    ? listHost(plugin, source, context, at)
    : readList(await openList(source, context, { baseUrl, encoding }), forced, at as ListCursor | undefined);
  for await (const { files, cursor } of pages) yield { files, cursor: JSON.stringify(cursor) };
}
