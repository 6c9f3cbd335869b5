// Reading parsed JSON whose shape is not to be trusted.
export type Json = Record<string, unknown>;

export function isObject(value: unknown): value is Json {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export const objectIn = (value: unknown): Json => (isObject(value) ? value : {});

/** A value that may be one thing, an array of them, or absent. */
export const allOf = (value: unknown): unknown[] => (value === undefined || value === null ? [] : [value].flat());

export function textOf(value: unknown): string | undefined {
  const text = typeof value === 'string' || typeof value === 'number' ? String(value).trim() : '';
  return text.replace(/\p{Cs}/gu, '\uFFFD') || undefined;
}

/** Follows dotted keys as far as they lead. A key may have dots of its own, and `-1` is an array's last element. */
export function followKeys(value: unknown, keys: string): { value: unknown; unfollowed?: string } {
  if (keys === '') return { value };
  if (typeof value !== 'object' || value === null) return { value, unfollowed: keys };
  for (let end = keys.length; end > 0; end = keys.lastIndexOf('.', end - 1)) {
    const name = keys.slice(0, end);
    const key = Array.isArray(value) && /^-\d+$/.test(name) ? value.length + Number(name) : name;
    if (Object.hasOwn(value, key)) return followKeys(Reflect.get(value, key), keys.slice(end + 1));
  }
  return { value, unfollowed: keys };
}

export function valueAt(value: unknown, keys: string): unknown {
  const found = followKeys(value, keys);
  return found.unfollowed === undefined ? found.value : undefined;
}

const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/gs;

/** An integer that a number would round comes as text, because it is an id or a cursor. */
export function parseJson(text: string): unknown {
  const value = JSON.parse(text);
  if (!/[:,[]\s*-?\d{16}/.test(text)) return value;
  const isRounded = (token: string): boolean => /^-?\d{16,}$/.test(token) && String(Number(token)) !== token;
  return JSON.parse(text.replace(STRING_OR_NUMBER, (token) => (isRounded(token) ? `"${token}"` : token)));
}
