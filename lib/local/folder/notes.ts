import type { BigIntStats } from 'node:fs';
import type { Key, Provenance, StoredFile } from '../../job/ports.js';
import { type Rows, shortHash } from '../../job/rows.js';

export type Note = Pick<StoredFile, 'provenance' | 'crc32'>;
type Stamped = { stamp: string; note: Note };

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
    const notes = (await this.#rows.get<Stamped[]>(notesKey(path)))?.value;
    return notes?.find(({ stamp }) => stamp === stampOf(stats))?.note;
  }

  /** The note before it is kept too, for the file that still has the name if the rename never comes. */
  async write(path: string, stats: BigIntStats, note: Note): Promise<void> {
    await this.#rows.update<Stamped[]>(notesKey(path), (notes = []) => [
      { stamp: stampOf(stats), note },
      ...notes.slice(0, 1),
    ]);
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

function stampOf({ size, mtimeNs }: BigIntStats): string {
  return `${size}-${mtimeNs}`;
}

function notesKey(path: string): Key {
  return { partition: `stored#${shortHash(path)}`, sort: 'notes' };
}

function uploadKey(uploadId: string): Key {
  return { partition: 'folder-uploads', sort: uploadId };
}
