import { constants, gunzipSync } from 'node:zlib';
import { RangehaulError } from '../errors.js';
import type { Reply } from './reply.js';
import { redactUrl } from './url.js';

const PEEK_BYTES = 2048;
const HTML_NAME = /\.([sxm]?html?|mht)$/i;
/** Scripts and templates, whose content or output may well be HTML. */
const MAYBE_HTML_NAME =
  /\.(php\d?|aspx?|ashx|jspx?|cgi|pl|do|action|cfm|xml|svg|md|vue|svelte|te?m?pl|hbs|ejs|erb|j2)$/i;
const HAS_EXTENSION = /\.(?=\d*[a-z])[a-z\d]{1,12}$/i;
const PREAMBLE = /^(?:\s|\xEF\xBB\xBF|<\?xml[^>]*>|<!--.*?-->)*/s;

function looksLikeHtml(firstBytes: Uint8Array, contentType: string | undefined): boolean {
  const start = Buffer.from(firstBytes.subarray(0, PEEK_BYTES)).toString('latin1').replace(PREAMBLE, '');
  // The label alone proves nothing: many servers put text/html on everything.
  const opening = /html/i.test(contentType ?? '') ? /^<(!doctype|[a-z][a-z\d]*[\s>/])/i : /^<(!doctype\s+)?html[\s>]/i;
  return opening.test(start);
}

function unzipped(firstBytes: Uint8Array): Uint8Array {
  try {
    return gunzipSync(firstBytes, { finishFlush: constants.Z_SYNC_FLUSH });
  } catch {
    return firstBytes;
  }
}

/** Refuses HTML that arrives for a file whose names plainly say something else. */
export async function assertNotErrorPage(reply: Reply, names: readonly (string | undefined)[]): Promise<void> {
  const known = names.filter((name) => name !== undefined);
  const name = known.find((each) => HAS_EXTENSION.test(each) && !MAYBE_HTML_NAME.test(each));
  if (name === undefined || known.some((each) => HTML_NAME.test(each))) return;
  const { 'content-type': type, 'content-encoding': encoding } = reply.headers;
  const firstBytes = await reply.peek(PEEK_BYTES);
  if (!looksLikeHtml(/html/i.test(type ?? '') && encoding === 'gzip' ? unzipped(firstBytes) : firstBytes, type)) return;
  throw new RangehaulError(
    'error_page',
    `${redactUrl(reply.url.href)} sent a web page instead of ${name}, most likely a login or error page. ` +
      'Check the URL and your credentials, or accept the page with --allow-html (allowHtml).',
  );
}
