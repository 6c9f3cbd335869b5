// A 200 can be a stand-in for a file: a login or confirmation page, a Git LFS pointer, a notice about a quota.
import { isUtf8 } from 'node:buffer';
import { brotliDecompressSync, constants, unzipSync } from 'node:zlib';
import { RangehaulError } from '../errors.js';
import { decodeText, printable } from '../text.js';
import { KiB } from '../units.js';
import type { Reply } from './reply.js';
import { redactUrl } from './url.js';

export const SNIFF_BYTES = 2 * KiB;
/** Login pages can have much script before their form. */
const PAGE_BYTES = 512 * KiB;

/** A page keeps its kind under one more suffix, as in `index.html.en` and `login.html.erb`. */
const HTML_NAME = /\.([sxm]?html?|mht)(\.[\w-]{1,8})?$/i;
/** Scripts and templates, whose content or output may well be HTML. */
const MAYBE_HTML_NAME =
  /\.(php\d?|aspx?|ashx|jspx?|cgi|pl|do|action|cfm|xml|svg|md|vue|svelte|te?m?pl|hbs|ejs|erb|j2)$/i;
const HAS_EXTENSION = /\.(?=\d*[a-z])[a-z\d]{1,12}$/i;
const ARCHIVE_NAME = /\.(zip|tar|t?gz|t?bz2?|t?xz|zstd?|lz4|7z|rar|jar|whl|npz|xlsx|parquet)(\.\d{3})?$/i;
/** Other formats that are never prose. */
const BINARY_NAME =
  /\.(nc4?|h5|hdf[45]?|he5|gri?b2?|tiff?|png|jpe?g|jp2|gif|pdf|npy|mat|bam|cram|nii|la[sz]|gpkg|sqlite|safetensors|gguf|onnx|pth?|ckpt|pkl|arrow|iso|deb|rpm|mp[34]|wav|flac|docx|pptx)$/i;
const TABLE_NAME = /\.[ct]sv$/i;
/** One compressed file, which a server may unpack on its way out. */
const PACKED_TEXT_NAME = /(?<!\.tar)\.gz$/i;
/** Portals export tables and reports as HTML under these labels, and Office opens them. */
const OFFICE_TYPE = /^application\/(vnd\.ms-excel|msword)\b/i;
const PREAMBLE = /^(?:\s+|<\?xml[^>]*>|<!--.*?(?:-->|$))*/s;
/** A script may print a few lines of warnings before its page. */
const LATE_PAGE = /^(?:[^\s\0][^\0\n]*\n\s*){1,4}<(!doctype\s+)?html[\s>]/i;
const PASSWORD_FIELD = /<input\b[^>]{0,2000}\btype\s*=\s*["']?password/i;
const LFS_POINTER =
  /^version https:\/\/(git-lfs|hawser)\.github\.com\/spec\/v\d+\r?\n(?=.*^oid sha256:)(?=.*^size \d+)/ms;
const ANNEX_POINTER = /^(?:(?:\.\.\/)*\.git)?\/annex\/objects\/\S+--\S+\s*$/;
/** Several words, also of a script with no spaces, a document, or the one word of a refusal. */
const NOTICE =
  /\S\s+\S|\p{Lo}{4}|^\s*[{<]|^\W*(error|forbidden|denied|unauthori[sz]ed|expired|unavailable|null|false)\W*$/iu;
const REFUSAL =
  /\b(errors?|denied|forbidden|unauthori[sz]ed|expired|exceeded|quota|not found|too many|(log|sign) ?in|unavailable|must accept)\b/i;
/** Tells prose in a code page from binary data. */
const THREE_WORDS = /^\s*([a-z\P{ASCII}',.:]+\s){3}/iu;
/** How APIs report an error, in JSON or XML. */
const ERROR_DOCUMENT =
  /^\s*\{[^[]{0,200}?"(errors?|error_?(code|message)|message|detail)"\s*:|^\s*(<[?!][^>]*>\s*)*<(\w+:)?(error|\w*exception\w*)[\s>]/i;

type Names = readonly (string | undefined)[];

function isBinary(bytes: Buffer): boolean {
  // biome-ignore lint/suspicious/noControlCharactersInRegex: they tell bytes from text
  return /[\0-\x08\x0e-\x1f]/.test(bytes.toString('latin1'));
}

export function looksLikeHtml(firstBytes: Uint8Array, contentType: string | undefined): boolean {
  const text = decodeText(firstBytes.subarray(0, PAGE_BYTES));
  const start = text.replace(PREAMBLE, '').slice(0, SNIFF_BYTES);
  if (/^<((!doctype\s+)?html|head|body)[\s>]/i.test(start)) return true;
  if (contentType === undefined) return /^<(script|meta)[\s>]/i.test(start);
  // The label alone proves nothing: many servers put text/html on everything.
  if (!/html/i.test(contentType) || /^\s*<\?xml/.test(text)) return false;
  return /^<(!doctype|[a-z][a-z\d]*[\s>/])/i.test(start) || LATE_PAGE.test(start);
}

function unpacked(bytes: Buffer, encoding: string): Buffer {
  const maxOutputLength = 64 * PAGE_BYTES;
  try {
    return encoding === 'br'
      ? brotliDecompressSync(bytes, { finishFlush: constants.BROTLI_OPERATION_FLUSH, maxOutputLength })
      : unzipSync(bytes, { finishFlush: constants.Z_SYNC_FLUSH, maxOutputLength });
  } catch {
    return bytes;
  }
}

/** The body's first bytes. A page that the server has compressed on its way is unpacked, to be judged. */
async function startOf(reply: Reply, sizeBytes: number): Promise<Buffer> {
  const { 'content-type': type = '', 'content-encoding': encoding = '' } = reply.headers;
  const bytes = Buffer.from(await reply.peek(sizeBytes));
  return /^((x-)?gzip|deflate|br)$/.test(encoding) && /html/i.test(type) ? unpacked(bytes, encoding) : bytes;
}

/** Blank lines and comments may fill the first bytes of a page. */
async function isPage(reply: Reply, start: Buffer): Promise<boolean> {
  const isUndecided = start.length >= SNIFF_BYTES && decodeText(start).replace(PREAMBLE, '').length < 20;
  return looksLikeHtml(isUndecided ? await startOf(reply, PAGE_BYTES) : start, reply.headers['content-type']);
}

export function standIn({ url }: Reply, what: string, name = 'the file'): RangehaulError {
  const remedy = 'Check the URL and your credentials, or accept it with --allow-html.';
  return new RangehaulError(
    'error_page',
    `${redactUrl(url.href)} sent ${what} instead of ${printable(name)}. ${remedy}`,
  );
}

/** Refuses a body that, by itself or by the way it came, is surely not the file that has these names. */
export async function assertNotErrorPage(reply: Reply, names: Names): Promise<void> {
  const known = names.filter((name) => name !== undefined);
  const start = await startOf(reply, SNIFF_BYTES);
  if (await isPage(reply, start)) return assertWantedPage(reply, known);
  const unfit = start.length === 0 && !isVersioned(reply) ? known.find(cannotBeEmpty) : undefined;
  if (unfit !== undefined) throw standIn(reply, 'an empty reply', unfit);
  if (isBinary(start)) return;
  const text = start.toString();
  const pointer = LFS_POINTER.test(text) ? 'Git LFS' : ANNEX_POINTER.test(text) && 'git-annex';
  if (pointer && start.length < SNIFF_BYTES) {
    const meaning = "which means that the URL points into the repository, not at the file's download";
    throw standIn(reply, `a ${pointer} pointer, ${meaning},`, known[0]);
  }
  // The store has unpacked the file itself.
  if (reply.headers['x-goog-stored-content-encoding'] === 'gzip') return;
  const sizeBytes = Number(/\/(\d+)$/.exec(reply.headers['content-range'] ?? '')?.[1] ?? start.length);
  const isShort = start.length < SNIFF_BYTES && sizeBytes === start.length;
  const name = known.find((each) => isNoticeFor(each, start, isShort));
  if (name === undefined) return;
  // What it says may hold a signed URL.
  const words = text
    .replace(/<[^>]*>/g, ' ')
    .replace(/\S*[?=]\S*/g, '…')
    .replace(/\s+/g, ' ')
    .trim()
    .slice(0, 80);
  throw standIn(reply, `${isShort ? 'a few words of text' : 'text'} (${JSON.stringify(printable(words))})`, name);
}

/** `tar` reads an empty file as an archive with no members. */
export function cannotBeEmpty(name: string): boolean {
  return (ARCHIVE_NAME.test(name) || BINARY_NAME.test(name)) && !/\.tar$/i.test(name);
}

/** A file that the server holds comes with a date or a strong ETag, and a script's output rarely does. */
function isVersioned({ headers }: Reply): boolean {
  return headers['last-modified'] !== undefined || headers.etag?.startsWith('"') === true;
}

/** The less a name rules text out, the more plainly the text must be a refusal. */
function isNoticeFor(name: string, start: Buffer, isShort: boolean): boolean {
  const text = start.toString();
  if (TABLE_NAME.test(name)) return ERROR_DOCUMENT.test(text);
  const isArchive = ARCHIVE_NAME.test(name);
  if (!isArchive && !BINARY_NAME.test(name)) return false;
  if (!isUtf8(start) && !THREE_WORDS.test(text)) return false;
  // A PDF can be text throughout, and the later piece of a split archive can be anything.
  if (text.startsWith('%PDF') || (!isShort && /\.\d{3}$/.test(name))) return false;
  if (ERROR_DOCUMENT.test(text) || (isShort && isArchive && NOTICE.test(text))) return true;
  return REFUSAL.test(text.slice(0, 300)) && (isShort || (isArchive && !PACKED_TEXT_NAME.test(name)));
}

function isPageExpected({ headers }: Reply, names: readonly string[]): boolean {
  const rulesPageOut = (name: string): boolean =>
    (ARCHIVE_NAME.test(name) || BINARY_NAME.test(name)) && !(HTML_NAME.test(name) && PACKED_TEXT_NAME.test(name));
  // The name that it is stored under comes first, and a page cannot vouch for itself by the name that it announces.
  const [stored = ''] = names;
  if (HTML_NAME.test(stored) ? rulesPageOut(stored) : names.some(rulesPageOut)) return false;
  const isExport = OFFICE_TYPE.test(headers['content-type'] ?? '') && names.some((name) => /\.(xls|doc)$/i.test(name));
  return isExport || names.some((name) => HTML_NAME.test(name));
}

async function assertWantedPage(reply: Reply, names: readonly string[]): Promise<void> {
  const [first] = reply.redirects;
  const asksForPassword = async (): Promise<boolean> =>
    PASSWORD_FIELD.test(decodeText(await startOf(reply, PAGE_BYTES)));
  if (isPageExpected(reply, names)) {
    if (first && (await asksForPassword())) throw standIn(reply, 'a login page', names[0]);
    return;
  }
  const plain = names.find(
    (name) => HAS_EXTENSION.test(name) && !MAYBE_HTML_NAME.test(name) && !isPageExpected(reply, [name]),
  );
  if (plain !== undefined) throw standIn(reply, 'a web page, most likely a login or error page,', plain);
  if (await asksForPassword()) throw standIn(reply, 'a login page', names[0]);
  if (first && first.url.hostname !== reply.url.hostname)
    throw standIn(reply, `a web page, to which ${first.url.host} redirects,`, names[0]);
}

/** Whether a body that has passed `assertNotErrorPage` is a page that its names do not lead one to expect. */
export async function isUnexpectedPage(reply: Reply, names: Names): Promise<boolean> {
  const known = names.filter((name) => name !== undefined);
  return (await isPage(reply, await startOf(reply, SNIFF_BYTES))) && !isPageExpected(reply, known);
}

/** Whether it could be a word about the file, such as "still running" or "this link has been used", whatever its name. */
export async function mayBeNotice(reply: Reply): Promise<boolean> {
  const isStatic = reply.redirects.length === 0 && isVersioned(reply);
  if (isStatic || /^\s*attachment/i.test(reply.headers['content-disposition'] ?? '')) return false;
  const start = await startOf(reply, SNIFF_BYTES);
  return (start.length < SNIFF_BYTES && !isBinary(start)) || isPage(reply, start);
}
