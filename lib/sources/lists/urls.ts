// Plain URL lists, and aria2 input files: the same, with indented options under a URL.
import { basicAuthorization } from '../../origin/network/agents.js';
import { lineError, quoted } from '../messages.js';
import { isBlankOrComment, parseLines } from './lines.js';
import type { Entry, List, ListFormat } from './list.js';
import { readChecksum } from './values.js';

const ANY_URL = /^["'<]?(?:[a-z][a-z\d+.-]{1,15}:\/\/|magnet:)/i;
const OPTION = /^\s+([a-z][a-z\d-]*)\s*=(.*)$/is;
/** What follows a URL's path when the line is really a row of a table. */
const SECOND_FIELD =
  /[\s,;]["']?https?:\/\/|[\s,;][\da-f]{32,}$|\/[^/]*\.[a-z]\w{0,7}(?:[\s,]|;(?!\w+=))[^/]*$|\.[a-z]\w{0,7},|[,;]$/i;
const HEADER_OPTIONS = ['referer', 'user-agent'];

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
        list.warn('An indented URL is read as a file of its own. Mirrors go on one line, with tabs between them.');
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
  if (!ANY_URL.test(url) && mirrors.length === 0) {
    if (list.baseUrl) return { line, path: url.replace(/^\.\//, '') };
    // An option's value may be a token or a password.
    const [, option] = OPTION.exec(` ${url}`) ?? [];
    if (option) throw lineError(list, line, `The option ${quoted(option)} must be indented under its URL.`);
    throw lineError(list, line, `${quoted(url)} is not a URL. Give whole URLs, or --base-url for names.`);
  }
  if (mirrors.some((mirror) => !ANY_URL.test(mirror)) || (!list.isForced && fields.some(hasSecondField))) {
    const remedy = 'Give a table a header, such as url,path,size. If this is one URL, say so with --format urls.';
    throw lineError(list, line, `There seems to be more than a URL here. ${remedy}`);
  }
  return mirrors.length > 0 ? { line, url, mirrors } : { line, url };
}

function unwrapped(field: string): string {
  const comment = field.search(/\s#/);
  const text = (comment < 0 ? field : field.slice(0, comment)).trim();
  return /^(".*"|'.*'|<.*>)$/.test(text) ? text.slice(1, -1).trim() : text;
}

function hasSecondField(url: string): boolean {
  if (!/[\s,;]/.test(url)) return false;
  const [path = '', query = ''] = url.split('?', 2);
  return SECOND_FIELD.test(path.slice(-2000)) || /\s(https?:\/\/|[\da-f]{32})/i.test(query);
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
  } else if (['out', 'dir', 'checksum', 'http-user', 'http-passwd'].includes(name)) {
    block.options ??= new Map();
    if ((block.options.get(name) ?? value) !== value) {
      throw lineError(list, line, `${name} is given twice for the URL on line ${block.line}. Is a URL missing?`);
    }
    block.options.set(name, value);
    if (name === 'checksum') block.checksum = readChecksum(value, undefined, list, line);
  } else {
    list.warn(`The aria2 option ${quoted(name)} has no effect here.`);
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
