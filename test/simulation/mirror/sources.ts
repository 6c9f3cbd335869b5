// Two sources that share a destination, and how they change from night to night.
import { createHash } from 'node:crypto';
import type { Chance } from '../cloud/chance.js';
import { HOME, PART_BYTES, type Resource, SECRET } from '../scenario.js';

export interface Listed {
  /** On the origin. */
  place: string;
  /** Absent if the URL is to name it. */
  path?: string;
  hasChecksum: boolean;
}

export type SourceName = 'main' | 'other';

export const urlOf = (place: string) => `https://${HOME}${place}`;

export class Sources {
  lists: Record<SourceName, Listed[]> = { main: [], other: [] };
  #chance: Chance;
  #resources: Map<string, Resource>;
  #serial = 0;

  constructor(chance: Chance, resources: Map<string, Resource>) {
    this.#chance = chance;
    this.#resources = resources;
    for (let count = chance.between(2, 8); count > 0; count--) this.#add('main');
    this.#add('other');
  }

  bytesAt(place: string): Buffer {
    return this.#resources.get(place).versions[0];
  }

  change(): void {
    const chance = this.#chance;
    const name = chance.pick(['main', 'main', 'main', 'other'] as const);
    const list = this.lists[name];
    const file = chance.pick(list);
    const kind = file
      ? chance.pick(['add', 'add', 'drop', 'drop', 'edit', 'edit', 'move', 'move', 'share', 'shuffle'])
      : 'add';
    if (kind === 'add') this.#add(name);
    if (kind === 'drop' && list.length > 1) list.splice(list.indexOf(file), 1);
    if (kind === 'shuffle') list.reverse();
    if (kind === 'edit') this.#serve(file.place, this.bytesAt(file.place).length, `"v${++this.#serial}"`);
    if (kind === 'share' && !file.path && !this.lists.other.some(({ place }) => place === file.place))
      this.lists.other.push({ ...file });
    if (kind !== 'move') return;
    // Other bytes at another URL, with the same name, size and ETag.
    const { versions, etag } = this.#resources.get(file.place);
    file.place = file.place.replace(/^\/\d+/, `/${++this.#serial}`);
    this.#serve(file.place, versions[0].length, etag);
  }

  /** Puts the list on the origin, and gives its URL. A broken one has a line that is no entry. */
  publish(name: SourceName, isBroken: boolean): string {
    const lines = this.lists[name].map(({ place, path, hasChecksum }) => {
      const checksum = hasChecksum
        ? `sha256:${createHash('sha256').update(this.bytesAt(place)).digest('hex')}`
        : undefined;
      return JSON.stringify({ url: `${urlOf(place)}?signature=${SECRET}-${this.#serial}`, path, checksum });
    });
    if (isBroken) lines.splice(this.#chance.between(0, lines.length), 0, '{"url": ');
    const list = Buffer.from(`${lines.join('\n')}\n`);
    this.#resources.set(`/${name}.jsonl`, { versions: [list], hasRanges: true, hasLength: true, checked: [] });
    return urlOf(`/${name}.jsonl?signature=${SECRET}-${this.#serial}`);
  }

  #add(name: SourceName): void {
    const chance = this.#chance;
    const number = ++this.#serial;
    // Those that their URL names often want one name.
    const path = chance.odds(0.5) ? `named/${number}.bin` : undefined;
    const place = `/${number}/data-${chance.between(0, 3)}.bin`;
    this.#serve(place, chance.between(8, PART_BYTES - 1) + (chance.odds(0.2) ? 3 * PART_BYTES : 0), '"v0"');
    this.lists[name].splice(chance.between(0, this.lists[name].length), 0, {
      place,
      path,
      hasChecksum: chance.odds(0.3),
    });
  }

  #serve(place: string, sizeBytes: number, etag: string): void {
    this.#resources.set(place, {
      versions: [this.#chance.bytes(sizeBytes)],
      etag,
      hasRanges: true,
      hasLength: true,
      checked: [],
    });
  }
}
