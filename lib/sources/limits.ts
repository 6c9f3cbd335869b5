// docs/lists.md and docs/sources.md state the ones that users are likely to meet.
import { MiB } from '../units.js';

export const PAGE_FILES = 1000;
export const MAX_FILES = 50_000_000;
/** After the filters. */
export const MAX_JOB_FILES = 10_000_000;
/** In characters. It also bounds one row of a table, one JSON entry and one run of XML text. */
export const MAX_LINE_LENGTH = 1_000_000;
export const MAX_NESTING = 64;
export const MAX_PATH_LENGTH = 4096;
/** The best are kept. More would never be asked. */
export const MAX_MIRRORS = 100;
/** An index page or an API's answer, which is read whole. */
export const MAX_REPLY_BYTES = 128 * MiB;
export const MAX_CRAWL_DEPTH = 64;
export const MAX_CRAWL_FOLDERS = 1_000_000;
/** In a row. A bucket gives empty pages where it passes over deleted objects. */
export const MAX_EMPTY_PAGES = 1000;
