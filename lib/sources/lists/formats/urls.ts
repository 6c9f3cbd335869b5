// Plain URL lists, and aria2 input files: the same, with indented options under a URL.
import { basicAuthorization } from '../../../origin/network/basic-auth.js';
import { lineError, quoted } from '../../messages.js';
import { ANY_URL, headerAdvice, isNoName, nameHasColumns, urlHasColumns } from '../columns.js';
import { isBlankOrComment, parseLines } from '../lines.js';
import type { Entry, List, ListFormat } from '../list.js';
import { haveOneName } from '../several-urls.js';
import { readChecksum } from '../values.js';

const OPTION = /^\s+([a-z][a-z\d-]*)\s*=(.*)$/is;
/** What `cat` makes of lists with no final line break. A URL inside another follows a `/`, a `=` or an escape. */
const JOINED_URLS = /[a-z\d](?<!%[\da-f]{2})https?:\/\//i;
const HEADER_OPTIONS = ['referer', 'user-agent'];
const KNOWN_OPTIONS = ['out', 'dir', 'checksum', 'http-user', 'http-passwd', 'header'];

interface Block extends Entry {
  options?: Map<string, string>;
}

export const urls: ListFormat = {
  names: ['urls', 'aria2'],
  recognises: ([first = '']) => ANY_URL.test(first),

  async *read(list) {
    let block: Block | undefined;
    let hasOptions = false;
    yield* parseLines(list, (text, line) => {
      if (isBlankOrComment(text)) return undefined;
      const [, name, value = ''] = OPTION.exec(text) ?? [];
      if (name) {
        if (!block) throw lineError(list, line, `The option ${name} has no URL above it.`);
        hasOptions = true;
        return void addOption(block, name.toLowerCase(), value.trim(), list, line);
      }
      if (hasOptions && /^\s/.test(text)) {
        if (!ANY_URL.test(text.trim()))
          throw lineError(list, line, 'An indented line is an option, written NAME=VALUE.');
        list.warn('An indented URL is read as a file of its own. Mirrors go on one line, with tabs between them.', {
          once: true,
        });
      }
      const done = block && finished(block);
      block = startBlock(text, list, line);
      return done;
    });
    if (block) yield [finished(block)];
  },
};

function startBlock(text: string, list: List, line: number): Block {
  const fields = text
    .split('\t')
    .map(unwrapped)
    .filter((field) => field !== '');
  const [url = '', ...mirrors] = fields;
  const isUrl = ANY_URL.test(url);
  if (!isUrl && mirrors.length === 0) {
    // An option's value may be a token or a password.
    const [, option = ''] = OPTION.exec(` ${url}`) ?? [];
    if (list.baseUrl ? KNOWN_OPTIONS.includes(option) : option) {
      throw lineError(list, line, `The option ${quoted(option)} must be indented under its URL.`);
    }
    if (list.baseUrl && !list.isForced && isNoName(url) && !nameHasColumns(url)) {
      const remedy = 'Give a whole URL, or --format urls if it is a name.';
      throw lineError(list, line, `${quoted(url)} is neither a URL nor a plain name. ${remedy}`);
    }
    if (!list.baseUrl) {
      const remedy = nameHasColumns(url)
        ? 'Keep only the URL on each line.'
        : 'Give whole URLs, or --base-url for names.';
      throw lineError(list, line, `${quoted(url)} is not a URL. ${remedy}`);
    }
  }
  if (isUrl && !list.isForced && JOINED_URLS.test(url)) {
    const remedy = 'Put a line break between them. If this is one URL, say so with --format urls.';
    throw lineError(list, line, `Two URLs seem to run together here. ${remedy}`);
  }
  const hasCells = mirrors.length > 0 && !fields.every((field) => ANY_URL.test(field));
  if (hasCells || (!list.isForced && fields.some(isUrl ? urlHasColumns : nameHasColumns))) {
    const what = isUrl ? 'URL' : 'name';
    const otherwise = hasCells ? '' : ` If this is one ${what}, say so with --format urls.`;
    const remedy = `${headerAdvice(text)}${list.isForced ? ' Then leave out --format.' : otherwise}`;
    throw lineError(list, line, `There seems to be more than a ${what} here. ${remedy}`);
  }
  if (!isUrl) return { line, path: url.replace(/^\.\//, '') };
  if (mirrors.length === 0) return { line, url };
  if (!haveOneName(fields)) {
    list.warn('URLs on one line are mirrors of one file, but some have different names. Give each file its own line.');
  }
  return { line, url, mirrors };
}

function unwrapped(field: string): string {
  // In `Run #1.csv` it starts no comment.
  const comment = field.search(/(?<=\.\w{1,8})\s+#|\s#(?=\s|$)|\s#(?!.{0,200}\.\w{1,8}["'>]?\s*$)/);
  const text = (comment < 0 ? field : field.slice(0, comment)).trim();
  return /^(".*"|'.*'|<.*>)$/.test(text) ? text.slice(1, -1).trim() : text;
}

function addOption(block: Block, name: string, value: string, list: List, line: number): void {
  const header = HEADER_OPTIONS.includes(name) ? `${name}:${value}` : value;
  if (name === 'header' || header !== value) {
    const colon = header.indexOf(':');
    if (colon < 1) throw lineError(list, line, 'A header is written header=Name: value.');
    const key = header.slice(0, colon).trim().toLowerCase();
    const earlier = block.headers && Object.hasOwn(block.headers, key) ? [block.headers[key]] : [];
    const joined = [...earlier, header.slice(colon + 1).trim()].join(key === 'cookie' ? '; ' : ', ');
    block.headers = { ...block.headers, [key]: joined };
    if (Object.keys(block.headers).length > 100) throw lineError(list, line, 'A file may have 100 headers.');
  } else if (KNOWN_OPTIONS.includes(name)) {
    block.options ??= new Map();
    if ((block.options.get(name) ?? value) !== value) {
      throw lineError(list, line, `${name} is given twice for the URL on line ${block.line}. Is a URL missing?`);
    }
    block.options.set(name, value);
    if (name === 'checksum') block.checksum = readChecksum(value, undefined, list, line);
  } else {
    list.warn(`The aria2 option ${quoted(name)} has no effect here.`, { once: true });
  }
}

function finished({ options, ...entry }: Block): Entry {
  if (!options) return entry;
  const dir = options.get('dir');
  const out = options.get('out') || entry.path;
  // A path that ends in a slash takes its name from the URL.
  entry.path = dir ? `${dir.replace(/^\.(\/|$)/, '').replace(/(?<=[^/])$/, '/')}${out ?? ''}` || undefined : out;
  if (options.has('http-user')) {
    const login = `${options.get('http-user')}:${options.get('http-passwd') ?? ''}`;
    entry.headers = { authorization: basicAuthorization(login), ...entry.headers };
  }
  return entry;
}
