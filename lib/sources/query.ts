// A URL's query as its `name=value` pairs. Unlike URLSearchParams, this keeps their spelling, which a signature may cover.

/** Any fragment is dropped. */
export function splitUrl(url: string): { start: string; pairs: string[] } {
  const [, start = '', query = ''] = /^([^?#]*)\??([^#]*)/.exec(url) ?? [];
  return { start, pairs: query === '' ? [] : query.split('&') };
}

export function joinUrl(start: string, pairs: readonly string[]): string {
  return pairs.length > 0 ? `${start}?${pairs.join('&')}` : start;
}

export const nameIn = (pair: string): string => pair.split('=', 1)[0] as string;
