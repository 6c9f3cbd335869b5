// Opens a source to see what it holds.
import { hasCode, invalidField } from '../errors.js';
import { isS3 } from '../job/destination.js';
import { isFirmRefusal, mayPass } from '../origin/pace/retry.js';
import { isHttpUrl } from '../origin/url.js';
import { bagEncoding } from './lists/formats/bagit.js';
import { type OpenList, openList } from './lists/open.js';
import { hostContext } from './provider-context.js';
import { publicObjectUrl } from './providers/s3.js';
import type { ListContext } from './source.js';

/** Gives nothing if the source is a bucket's prefix rather than an object. */
export async function openObject(source: string, context: ListContext): Promise<OpenList | undefined> {
  const isPrefix =
    /^[^?]*\/(\?|$)|^s3:\/\/[^/]*$|^\w+:\/\/(s3[.-]|storage\.)[^/]*\/[^/]*$|\/\/(console|storage)\.cloud\./;
  if (isPrefix.test(source)) return undefined;
  // A signed URL can only be an object's, so its refusal is the error to give.
  if (/^http.*[?&][\w-]*signature=/i.test(source)) return openAsList(source, context);
  return openAsList(source, context).catch((error: unknown) => {
    if (isFirmRefusal(error) || hasCode(error, 'not_found')) return undefined;
    throw error;
  });
}

export async function openAsList(source: string, context: ListContext): Promise<OpenList> {
  const { baseUrl, format, columns } = context.request;
  const at = async (location: string): Promise<OpenList> => {
    const encoding = context.request.encoding ?? (await bagEncoding(location, context));
    return openList(location, context, {
      baseUrl,
      encoding,
      columns,
      isForced: format !== undefined && format !== 'list',
    });
  };
  if (!isS3(source)) {
    if (isHttpUrl(source) || !/^[a-z][a-z\d+.-]+:\/\//i.test(source)) return at(source);
    throw invalidField('source', 'Give a path, an http(s), s3, gs or hf URL, or a DOI. A plugin can add other kinds.');
  }
  return at(source).catch(async (error: unknown) => {
    const isOfContent = hasCode(error, 'not_found', 'invalid_list', 'limit_exceeded');
    if (isOfContent || mayPass(error) || context.signal.aborted) throw error;
    // Public data needs no credentials, and may refuse those of a stranger.
    return at(await publicObjectUrl(source, hostContext(context)));
  });
}
