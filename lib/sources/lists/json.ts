// JSON and JSON Lines.
import { lineError } from '../messages.js';
import { entryOf, type Layout, layoutOf, reviewLayout } from './fields.js';
import { JsonSplitter, type JsonValue } from './json-values.js';
import type { Entry, ListFormat } from './list.js';

/** Entries nearly always share a few sets of keys. */
const MAX_LAYOUTS = 100;

export const json: ListFormat = {
  names: ['json', 'jsonl'],
  recognises: (_, { head }) => /^\s*(\{|\[\s*([[{"\]]|$))/.test(head),

  async *read(list) {
    const layouts = new Map<string, Layout>();

    const entryIn = ({ line, value }: JsonValue): Entry => {
      if (typeof value === 'string') return { line, url: value.trim() };
      if (typeof value !== 'object' || value === null || Array.isArray(value)) {
        throw lineError(list, line, 'An entry is a URL, or an object with a "url".');
      }
      const names = Object.keys(value);
      const shape = names.join('\0');
      let layout = layouts.get(shape);
      if (!layout) {
        layout = layoutOf(names);
        if (layout.url === undefined && layout.path === undefined) {
          throw lineError(list, line, 'This object has no "url", and no array of "files".');
        }
        reviewLayout(layout, names, list, line);
        if (layouts.size < MAX_LAYOUTS) layouts.set(shape, layout);
      }
      return entryOf(layout, Object.values(value), list, line);
    };

    const splitter = new JsonSplitter(list);
    for await (const chunk of list.text) yield splitter.write(chunk).map(entryIn);
    splitter.end();
  },
};
