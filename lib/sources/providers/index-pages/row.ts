// What the columns beside a link say about it.
import type { Link } from './html.js';

const DATE = /\b(\d{4}[-/.]\w{1,3}[-/.]\d\d?|\d\d?[-/. ]\w{1,3}[-/. ]\d{4}|[A-Z][a-z]{2,8} \d\d?,? \d{4})(?!\d)/;
const TIME = /\d:\d\d/;
const SIZE_WITH_UNIT = /(?:^|[\s(])(\d[\d.,]{0,20} ?(?:[KMGT]i?B?|kB?|[kmgt]b|B|[KMGT]?[Bb]ytes?))(?=$|[\s),])/;
const SIZE_COLUMN = /(?:\t|\d:\d\d(?: [AP]M)? ) ?(\d[\d,]{0,20}) ?(?=\t|$)/;
/** What a file system gives as the size of a folder. */
const FOLDER_SIZE = /^(0|4,?096|4(\.00?)? ?K)\D*$/i;
const NO_SIZE = /\d:\d\d[ \t]+-[ \t]*$/;
/** nginx's columns. Other servers round their sizes, and nginx shows a unit whenever it does. */
const NGINX_SIZE = /^ +\d\d-[A-Z][a-z]{2}-\d{4} \d\d:\d\d +(\d{1,15})\r?\n/;

export interface Columns {
  hasDate: boolean;
  hasSize: boolean;
  /** The size is one that folders are shown with too. */
  hasFolderSize: boolean;
  /** A dash stands in place of the size. */
  hasDash: boolean;
  exactSize: number | undefined;
}

export function columnsOf({ row: { text }, tail }: Pick<Link, 'row' | 'tail'>): Columns {
  const [, size] = SIZE_WITH_UNIT.exec(text) ?? SIZE_COLUMN.exec(text) ?? [];
  const [, exact] = NGINX_SIZE.exec(tail) ?? [];
  return {
    // A date alone is as likely to be in a sentence.
    hasDate: DATE.test(text) && (TIME.test(text) || size !== undefined),
    hasSize: size !== undefined,
    hasFolderSize: FOLDER_SIZE.test(size ?? ''),
    hasDash: NO_SIZE.test(text),
    exactSize: exact ? Number(exact) : undefined,
  };
}
