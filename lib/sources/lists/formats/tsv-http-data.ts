// The URL lists of Google's Storage Transfer Service.

import { decodeOnce, isHttpUrl, parseUrl, pathOf } from '../../../origin/url.js';
import { lineError } from '../../messages.js';
import { isBlankOrComment, parseLines } from '../lines.js';
import type { ListFormat } from '../list.js';
import { readDigest, readSize } from '../values.js';

const SIGNATURE = /^"?TsvHttpData-/i;

export const tsvHttpData: ListFormat = {
  names: ['tsvhttpdata'],
  recognises: ([first = '']) => SIGNATURE.test(first),

  read: (list) =>
    parseLines(list, (text, line) => {
      if (isBlankOrComment(text)) return undefined;
      const [url = '', size, md5, ...rest] = text
        .trim()
        .split('\t')
        .map((cell) => cell.trim().replace(/^"(.*)"$/, '$1'));
      if (SIGNATURE.test(url)) {
        if (/^TsvHttpData-1\.0$/i.test(url)) return undefined;
        throw lineError(list, line, 'Only TsvHttpData-1.0, with tabs between its columns, is known.');
      }
      if (rest.length > 0 || (size === undefined && /\s\d+(\s|$)/.test(url))) {
        throw lineError(list, line, 'A line is URL, size and MD5, with one tab between them.');
      }
      return {
        line,
        url,
        path: objectName(url),
        size: size ? readSize(size, list, line) : undefined,
        checksum: md5 ? readDigest('md5', md5, list, line) : undefined,
      };
    }),
};

/** As Google names it: the host without its port, then the path. A bad URL is refused later, with its line. */
function objectName(text: string): string | undefined {
  if (!isHttpUrl(text)) return undefined;
  try {
    const url = parseUrl(text);
    return url.hostname + decodeOnce(pathOf(url));
  } catch {
    return undefined;
  }
}
