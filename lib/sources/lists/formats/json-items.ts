// Finds the entries of JSON documents by the request's `items` path.
import { RangehaulError } from '../../../errors.js';
import { type ItemsStep, parseItems } from '../../../job/list-options.js';
import { followKeys, isObject, valueAt } from '../../json.js';
import { quoted, quotedNames } from '../../messages.js';
import type { List } from '../list.js';
import type { Enclosing, JsonValue } from './json-values.js';

/** An element of the path's first array. Servers count these in their offsets and totals, whatever they hold. */
export interface ItemsRecord {
  value: unknown;
  entries: JsonValue[];
}

export class ItemsFinder {
  readonly steps: readonly [ItemsStep, ...ItemsStep[]];
  readonly #list: List;
  readonly #within: string;
  /** For each step that some entry lacks, what the first such entry has instead. */
  readonly #lacked = new Map<ItemsStep, string>();
  readonly #found = new Set<ItemsStep>();
  #count = 0;

  constructor(list: List, items: string) {
    this.#list = list;
    this.#within = items;
    this.steps = parseItems(items) as [ItemsStep, ...ItemsStep[]];
  }

  recordsIn(document: unknown): ItemsRecord[] {
    const [step] = this.steps;
    const { value, unfollowed } = followKeys(document, step.keys);
    if (unfollowed !== undefined) throw this.#leadsNowhere(lackOf(unfollowed, value));
    if (isObject(value) && step.isArray && Object.keys(value).length === 0) throw this.#noArray(step, value);
    const enclosing = { name: '', value: document };
    return this.#elementsOf(value, step).map((each) => ({ value: each, entries: this.#entriesIn(each, 0, enclosing) }));
  }

  /** Some entries may lack a key of the path. If all do, the path is wrong. */
  end(): void {
    for (const [step, lack] of this.#lacked) {
      const isEverywhere = !this.#found.has(step);
      if (isEverywhere && !this.#list.isLaterPage) throw this.#leadsNowhere(lack);
      const meaning = isEverywhere ? { mayLackFiles: true } : undefined;
      this.#list.warn(`Some entries have nothing at ${quoted(textOfStep(step))}, and so give no files.`, meaning);
    }
  }

  /** @param element One of those that the step at `index` leads to. */
  #entriesIn(element: unknown, index: number, outer: Enclosing): JsonValue[] {
    const [step, next] = this.steps.slice(index) as [ItemsStep, ItemsStep?];
    if (step.where && !this.#isChosen(element, step, step.where)) return [];
    this.#found.add(step);
    if (!next) return [{ line: ++this.#count, value: element, within: this.#within, isWrapper: false, outer }];
    const { value, unfollowed } = followKeys(element, next.keys);
    if (unfollowed !== undefined) return this.#lacks(next, lackOf(unfollowed, value));
    const elements = this.#elementsOf(value, next);
    if (elements.length === 0) this.#found.add(next);
    if (value === null) return this.#lacks(next, '');
    const enclosing = { name: step.keys.slice(step.keys.lastIndexOf('.') + 1), value: element, outer };
    return elements.flatMap((each) => this.#entriesIn(each, index + 1, enclosing));
  }

  #isChosen(element: unknown, step: ItemsStep, { key, text }: NonNullable<ItemsStep['where']>): boolean {
    const value = valueAt(element, key);
    if (value === undefined) this.#lacks(step, lackOf(key, element));
    else this.#found.add(step);
    return value !== undefined && fits(String(value), text);
  }

  #lacks(step: ItemsStep, lack: string): [] {
    if (!this.#lacked.has(step)) this.#lacked.set(step, lack);
    return [];
  }

  /** The last `[]` of a path may be left out. An object of objects, such as STAC's assets, counts as an array. */
  #elementsOf(value: unknown, step: ItemsStep): unknown[] {
    if (Array.isArray(value) || value === null) return value ?? [];
    if (!step.isArray) return [value];
    if (isObject(value) && Object.values(value).every((each) => typeof each === 'object')) return Object.values(value);
    throw this.#noArray(step, value);
  }

  #noArray({ keys }: ItemsStep, value: unknown): RangehaulError {
    return this.#leadsNowhere(`${keys ? quoted(keys) : 'the value before []'} is not an array. ${contentsOf(value)}`);
  }

  #leadsNowhere(problem: string): RangehaulError {
    const { name, isLaterPage } = this.#list;
    const remedy = isLaterPage ? 'Try again later.' : 'Correct --items.';
    return new RangehaulError('invalid_list', `${name}: In ${quoted(this.#within)}, ${problem} ${remedy}`);
  }
}

function textOfStep({ keys, isArray, where }: ItemsStep): string {
  return keys + (isArray ? `[${where?.key ?? ''}]` : '');
}

function lackOf(keys: string, holder: unknown): string {
  return `there is no ${quoted(keys.split('.', 1)[0] as string)}. ${contentsOf(holder)}`;
}

function contentsOf(value: unknown): string {
  if (Array.isArray(value)) return 'An array is there, which needs [].';
  if (!isObject(value)) return `A ${value === null ? 'null' : typeof value} is there.`;
  const keys = Object.keys(value);
  return keys.length > 0 ? `The keys there are ${quotedNames(keys)}.` : 'An empty object is there.';
}

function fits(value: string, pattern: string): boolean {
  const text = pattern.replace(/^\*|\*$/g, '');
  if (pattern.startsWith('*')) return pattern.endsWith('*') ? value.includes(text) : value.endsWith(text);
  return pattern.endsWith('*') ? value.startsWith(text) : value === text;
}
