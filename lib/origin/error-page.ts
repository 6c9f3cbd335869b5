// A 200 can be a stand-in for a file: a login or confirmation page, a Git LFS pointer, a notice about a quota.
import { constants, gunzipSync } from 'node:zlib';
import { RangehaulError } from '../errors.js';
import { printable } from '../text.js';
import { KiB } from '../units.js';
import type { Reply } from './reply.js';
import { redactUrl } from './url.js';

export const SNIFF_BYTES = 2 * KiB;
/** Login pages can have much script before their form. */
const PAGE_BYTES = 512 * KiB;

const HTML_NAME = /\.([sxm]?html?|mht)(\.gz)?$/i;
/** Scripts and templates, whose content or output may well be HTML. */
const MAYBE_HTML_NAME =
  /\.(php\d?|aspx?|ashx|jspx?|cgi|pl|do|action|cfm|xml|svg|md|vue|svelte|te?m?pl|hbs|ejs|erb|j2)$/i;
const HAS_EXTENSION = /\.(?=\d*[a-z])[a-z\d]{1,12}$/i;
const ARCHIVE_NAME = /\.(zip|tar|t?gz|t?bz2?|t?xz|zstd?|lz4|7z|rar|jar|whl|npz|xlsx|parquet)(\.\d{3})?$/i;
const ENCODED_NAME = /\.(t?gz|gzip|svgz|z|br|zstd?|bgz|deflate)$/i;
const PREAMBLE = /^(?:\s|\xEF\xBB\xBF|<\?xml[^>]*>|<!--.*?-->)*/s;
const PASSWORD_FIELD = /<input\b[^>]{0,2000}\btype\s*=\s*["']?password/i;
const LFS_POINTER =
  /^version https:\/\/(git-lfs|hawser)\.github\.com\/spec\/v\d+\r?\n(?=.*^oid sha256:)(?=.*^size \d+)/ms;
/** Several words, a document, or the one word of a refusal. */
const NOTICE = /\S\s+\S|^\s*[{<]|^\W*(error|forbidden|denied|unauthori[sz]ed|expired|unavailable|null|false)\W*$/i;

type Names = readonly (string | undefined)[];

export function looksLikeHtml(firstBytes: Uint8Array, contentType: string | undefined): boolean {
  const start = Buffer.from(firstBytes.subarray(0, SNIFF_BYTES)).toString('latin1').replace(PREAMBLE, '');
  // The label alone proves nothing: many servers put text/html on everything.
  const opening = /html/i.test(contentType ?? '') ? /^<(!doctype|[a-z][a-z\d]*[\s>/])/i : /^<(!doctype\s+)?html[\s>]/i;
  return opening.test(start);
}

/** The body's first bytes. A page that the server has compressed on its way is unpacked, to be judged. */
async function startOf(reply: Reply, sizeBytes: number): Promise<Buffer> {
  const { 'content-type': type = '', 'content-encoding': encoding } = reply.headers;
  const bytes = Buffer.from(await reply.peek(sizeBytes));
  if (encoding !== 'gzip' || !/html/i.test(type)) return bytes;
  try {
    return gunzipSync(bytes, { finishFlush: constants.Z_SYNC_FLUSH, maxOutputLength: 64 * PAGE_BYTES });
  } catch {
    return bytes;
  }
}

export function standIn({ url }: Reply, what: string, name = 'the file'): RangehaulError {
  const remedy = 'Check the URL and your credentials, or accept it with --allow-html (allowHtml).';
  return new RangehaulError(
    'error_page',
    `${redactUrl(url.href)} sent ${what} instead of ${printable(name)}. ${remedy}`,
  );
}

/** Refuses a body that, by itself or by the way it came, is surely not the file that has these names. */
export async function assertNotErrorPage(reply: Reply, names: Names): Promise<void> {
  const known = names.filter((name) => name !== undefined);
  const start = await startOf(reply, SNIFF_BYTES);
  if (looksLikeHtml(start, reply.headers['content-type'])) return assertWantedPage(reply, known);
  if (start.length >= SNIFF_BYTES) return;
  const text = start.toString();
  if (LFS_POINTER.test(text)) {
    throw standIn(
      reply,
      'a Git LFS pointer, which means that the address is of the repository and not of its download,',
      known[0],
    );
  }
  const archive = known.find((name) => ARCHIVE_NAME.test(name));
  const isWhole = Number(/\/(\d+)$/.exec(reply.headers['content-range'] ?? '')?.[1] ?? start.length) === start.length;
  if (archive && isWhole && NOTICE.test(text) && !/[^\P{Cc}\s]|\uFFFD/u.test(text)) {
    // What it says may hold a signed URL.
    const words = text
      .replace(/<[^>]*>/g, ' ')
      .replace(/\S*[?=]\S*/g, '…')
      .replace(/\s+/g, ' ')
      .trim()
      .slice(0, 80);
    throw standIn(reply, `a few words of text (${JSON.stringify(printable(words))})`, archive);
  }
}

async function assertWantedPage(reply: Reply, names: readonly string[]): Promise<void> {
  const [first] = reply.redirects;
  const asksForPassword = async (): Promise<boolean> =>
    PASSWORD_FIELD.test((await startOf(reply, PAGE_BYTES)).toString('latin1'));
  if (names.some((name) => HTML_NAME.test(name))) {
    if (first && (await asksForPassword())) throw standIn(reply, 'a login page', names[0]);
    return;
  }
  const plain = names.find((name) => HAS_EXTENSION.test(name) && !MAYBE_HTML_NAME.test(name));
  if (plain !== undefined) throw standIn(reply, 'a web page, most likely a login or error page,', plain);
  if (await asksForPassword()) throw standIn(reply, 'a login page', names[0]);
  if (first && first.url.hostname !== reply.url.hostname)
    throw standIn(reply, `a web page, to which ${first.url.host} redirects,`, names[0]);
}

/** Whether a body that has passed `assertNotErrorPage` is a page that its names do not lead one to expect. */
export async function isUnexpectedPage(reply: Reply, names: Names): Promise<boolean> {
  const isExpected = names.some((name) => HTML_NAME.test(name ?? ''));
  return !isExpected && looksLikeHtml(await startOf(reply, SNIFF_BYTES), reply.headers['content-type']);
}

/** What arrives is stored as it is, because a `.tar.gz` is often labelled as encoded too. */
export function encodingWarning(encoding: string | undefined, name: string): string | undefined {
  if (encoding === undefined || ENCODED_NAME.test(name) || !/^(x-)?(gzip|br|zstd|deflate|compress)\b/.test(encoding))
    return undefined;
  return `The origin sent it with Content-Encoding ${printable(encoding)}, which its name does not show. It is stored as it came, so it must be unpacked.`;
}
