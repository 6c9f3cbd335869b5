import type { BigIntStats } from 'node:fs';
import type { Key, Provenance, StoredFile } from '../job/ports.js';
import { type Rows, shortHash } from '../job/rows.js';

export type Note = Pick<StoredFile, 'provenance' | 'crc32'>;

/**
 * What S3 keeps as an object's metadata, a folder has no place for, so it is kept in the ledger's table. A note is
 * tied to the file's size and time: it can be written before the file is renamed into place, and lapses if the file
 * is changed.
 */
export class FolderNotes {
  readonly #rows: Rows;

  constructor(rows: Rows) {
    this.#rows = rows;
  }

  async about(path: string, stats: BigIntStats): Promise<Note | undefined> {
    return (await this.#rows.get<Note>(noteKey(path, stats)))?.value;
  }

  async write(path: string, stats: BigIntStats, note: Note): Promise<void> {
    await this.#rows.update(noteKey(path, stats), () => note);
  }

  /** Forgets the path's earlier files. */
  async keepOnly(path: string, stats: BigIntStats): Promise<void> {
    const { partition, sort } = noteKey(path, stats);
    for (const { key } of await this.#rows.query({ partition, prefix: '' })) {
      if (key.sort !== sort) await this.#rows.delete(key);
    }
  }

  async ofUpload(uploadId: string): Promise<Provenance | undefined> {
    return (await this.#rows.get<Provenance>(uploadKey(uploadId)))?.value;
  }

  async beginUpload(uploadId: string, provenance: Provenance | undefined): Promise<void> {
    if (provenance) await this.#rows.put(uploadKey(uploadId), provenance);
  }

  endUpload(uploadId: string): Promise<void> {
    return this.#rows.delete(uploadKey(uploadId));
  }
}

function noteKey(path: string, { size, mtimeNs }: BigIntStats): Key {
  return { partition: `stored#${shortHash(path)}`, sort: `${size}-${mtimeNs}` };
}

function uploadKey(uploadId: string): Key {
  return { partition: 'folder-uploads', sort: uploadId };
}
