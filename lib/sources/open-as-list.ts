// Opens a source to see what it holds.

import { hasCode, invalidField } from '../errors.js';
import { isFirmRefusal } from '../origin/faults.js';
import { isFetchable } from '../origin/url.js';
import { Layout } from '../templates/layout.js';
import { PathTemplate } from '../templates/match.js';
import { bagEncoding } from './lists/formats/bagit.js';
import { type OpenList, type OpenOptions, openList } from './lists/open.js';
import type { ListContext } from './source.js';

/** Gives nothing if the source is a folder, or a bucket's prefix, rather than a file. */
export async function openObject(source: string, context: ListContext): Promise<OpenList | undefined> {
  const isPrefix =
    /^[^?]*\/(\?|$)|^s3:\/\/[^/]*$|^\w+:\/\/(s3[.-]|storage\.)[^/]*\/[^/]*$|\/\/(console|storage)\.cloud\./;
  if (isPrefix.test(source)) return undefined;
  // A signed URL can only be an object's, so its refusal is the error to give.
  if (/^http.*[?&][\w-]*signature=/i.test(source)) return openAsList(source, context);
  return openAsList(source, context).catch((error: unknown) => {
    // A grant covers a prefix only with its slash, so without it the name may be out of reach as a key.
    if (isFirmRefusal(error) || hasCode(error, 'not_found', 'address_refused')) return undefined;
    throw error;
  });
}

export async function openAsList(source: string, context: ListContext): Promise<OpenList> {
  if (!isFetchable(source) && /^[a-z][a-z\d+.-]+:\/\//i.test(source)) {
    const kinds = 'an http(s), s3, gs, hf, sftp or ftp(s) URL';
    throw invalidField('source', `Give a path, ${kinds}, or a DOI. A plugin can add other kinds.`);
  }
  const encoding = context.request.encoding ?? (await bagEncoding(source, context));
  return openList(source, context, { ...listOptionsOf(context), encoding });
}

/** How the request wants each page of its list to be read. */
export function listOptionsOf({ request, needsColumns }: ListContext): OpenOptions {
  const { baseUrl, encoding, columns, items, layout = '', match = [] } = request;
  const format = request.format?.toLowerCase() ?? 'list';
  const templates = needsColumns ? match.map((template) => new PathTemplate(template, 'match')) : [];
  return {
    baseUrl,
    encoding,
    columns,
    items,
    layoutColumns: needsColumns ? new Layout(layout, templates).columns : undefined,
    unit: items !== undefined || format === 'links' ? 'entry' : 'line',
    isForced: format !== 'list',
  };
}
