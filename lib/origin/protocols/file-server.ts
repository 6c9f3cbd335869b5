// Presents a file server as HTTP would, so that probing, retries, budgets and the pinning of versions serve it too.
import { hash } from 'node:crypto';
import type { Socket } from 'node:net';
import { LRUCache } from 'lru-cache';
import { sleep, systemClock } from '../../clock.js';
import { hasCode, systemCode } from '../../errors.js';
import { orAbort } from '../../signals.js';
import { type ByteRange, SECOND } from '../../units.js';
import { basicLoginIn } from '../network/basic-auth.js';
import { connectSocket } from '../network/dial.js';
import { networkError } from '../network/errors.js';
import type { AddressGuard } from '../network/node-transport.js';
import { sourceChanged } from '../placement.js';
import { type Exchange, smallBody } from '../transport.js';
import { encodeBytes, percentDecoded, redactUrl, type Url } from '../url.js';
import type { AccessOptions, ClosableTransport } from './access.js';
import {
  type Connect,
  type FileConnection,
  type FolderListing,
  isDots,
  LISTING_TYPE,
  MAX_ENTRIES,
  nameOf,
  STAT_TYPE,
  type Stat,
  tooManyEntries,
} from './connection.js';
import { checkedBytes, type FileRead, streamedExchange } from './file-body.js';
import { LoginPool } from './pool.js';
import { bufferedExchange, crowded, refusal } from './refusal.js';

type SettingsFor<Settings> = (url: Url, asked: AccessOptions) => Settings | Promise<Settings>;

export class FileServerTransport<Settings> implements ClosableTransport {
  readonly #connect: Connect<Settings>;
  readonly #settingsFor: SettingsFor<Settings>;
  readonly #guard: AddressGuard | undefined;
  readonly #pools = new Map<string, LoginPool>();
  /** The versions of files whose stated size proved useless. They are served whole, with no length. */
  readonly #misstated = new Set<string>();
  /** The bytes of such files that a mailbox has since removed, by account and URL, until the next try takes them. */
  readonly #onlyCopies = new Map<string, Buffer>();
  /** Folders that are not mailboxes, since a file was still there after its read. Their files need no copy in memory. */
  readonly #plainFolders = new LRUCache<string, true>({ max: 1000 });
  /** The hosts that have been seen to start a read at the offset that was asked for. */
  readonly #seeking = new Set<string>();

  constructor(connect: Connect<Settings>, settingsFor: SettingsFor<Settings>, guard?: AddressGuard) {
    this.#connect = connect;
    this.#settingsFor = settingsFor;
    this.#guard = guard;
  }

  async get(url: Url, headers: Record<string, string>, options: AccessOptions): Promise<Exchange> {
    const { signal, fresh } = options;
    this.#guard?.assertAllowed(url);
    const login = { ...loginOf(url, headers.authorization), settings: await this.#settingsFor(url, options) };
    const account = hash('sha256', JSON.stringify([url.origin, login]));
    const onlyCopy = this.#onlyCopies.get(account + url.href);
    if (this.#onlyCopies.delete(account + url.href)) return bufferedExchange(200, {}, onlyCopy);
    const pool = this.#pools.get(url.host) ?? new LoginPool();
    this.#pools.set(url.host, pool);
    const connect = (): Promise<FileConnection> => this.#logIn(url, login, () => pool.isLoggedIn(account), signal);
    const connection = await pool.take({ account, connect, signal, fresh });
    const cut = (): void => connection.close();
    signal.addEventListener('abort', cut);
    try {
      signal.throwIfAborted();
      const path = percentDecoded(url.target.replace(/;type=[aid]$/i, ''));
      const description = await describe(connection, url, path, headers.accept);
      if (description) {
        pool.give(connection, account);
        return bufferedExchange(200, { 'content-type': headers.accept }, Buffer.from(JSON.stringify(description)));
      }
      const stat = await statFile(connection, url, path, signal);
      const version = JSON.stringify([url.href, stat]);
      const { range, ...head } = headOf(url, stat, headers.range, this.#misstated.has(version));
      const statAgain = (): Promise<Stat> =>
        connection.stat(path).catch(async (error: unknown) => {
          if (connection.isOpen) throw error;
          return JSON.parse(String(await smallBody(await this.get(url, { ...headers, accept: STAT_TYPE }, options))));
        });
      const onMisstated = (onlyCopy: Buffer | undefined): void => {
        this.#misstated.add(version);
        if (onlyCopy) this.#onlyCopies.set(account + url.href, onlyCopy);
      };
      const folder = account + url.href.slice(0, url.href.lastIndexOf('/'));
      const onOutlasted = (): void => void this.#plainFolders.set(folder, true);
      const claim = this.#plainFolders.has(folder) ? undefined : options.memory?.claim(signal);
      const takeMemory = (sizeBytes: number): boolean => claim?.takeIfFree(sizeBytes) ?? false;
      const chunks = this.#read(connection, {
        url,
        path,
        stat,
        range,
        statAgain,
        takeMemory,
        onOutlasted,
        onMisstated,
      });
      const release = (ready: Promise<unknown>): void => {
        claim?.close();
        pool.give(connection, account, ready);
      };
      return streamedExchange(head, chunks, { signal, cut, release });
    } catch (error) {
      pool.give(connection, account);
      signal.throwIfAborted();
      throw error;
    } finally {
      signal.removeEventListener('abort', cut);
    }
  }

  trim(host: string, keep: number): void {
    this.#pools.get(host)?.trim(keep);
  }

  close(): void {
    for (const pool of this.#pools.values()) pool.close();
  }

  /** Only a read that reaches the end of the file can show that its offset was ignored, so one such read comes first. */
  async *#read(connection: FileConnection, read: FileRead): AsyncGenerator<Uint8Array> {
    const { url, range, stat } = read;
    const end = stat.sizeBytes ?? 0;
    if (range.start > 0 && range.end < end && !this.#seeking.has(url.host)) {
      for await (const _ of checkedBytes(connection, { ...read, range: { start: end - 1, end } }));
      this.#seeking.add(url.host);
    }
    yield* checkedBytes(connection, read);
  }

  async #logIn(
    url: Url,
    login: ReturnType<typeof loginOf> & { settings: Settings },
    isLoggedIn: () => boolean,
    signal: AbortSignal,
  ): Promise<FileConnection> {
    const dialled: Socket[] = [];
    try {
      const connecting = this.#connect({
        ...login,
        url,
        dial: async (socket) => {
          signal.throwIfAborted();
          dialled.push(socket);
          return connectSocket(socket, { host: url.hostname, port: url.port, lookup: this.#guard?.lookup });
        },
      });
      // A TLS handshake whose socket is destroyed neither succeeds nor fails.
      return await orAbort(connecting, signal);
    } catch (cause) {
      for (const socket of dialled) socket.destroy();
      signal.throwIfAborted();
      // A server that limits an account's sessions may just hang up, or refuse the login as if it were wrong.
      const isTurnedAway =
        ['ECONNRESET', 'EPIPE'].includes(systemCode(cause) ?? '') || hasCode(cause, 'unauthorized', 'refused');
      if (isTurnedAway && isLoggedIn()) throw crowded(url.host);
      throw networkError(cause as Error, url);
    }
  }
}

/** A password comes as for HTTP: from the URL, .netrc, a secret or a function. It counts only for its own user. */
function loginOf(url: Url, authorization?: string): { user: string | undefined; password: string | undefined } {
  const [user, password] = basicLoginIn(authorization);
  return user && (url.user ?? user) !== user
    ? { user: url.user, password: undefined }
    : { user: url.user ?? user, password };
}

async function describe(
  connection: FileConnection,
  url: Url,
  path: Buffer,
  accept: string | undefined,
): Promise<FolderListing | Stat | undefined> {
  if (accept === STAT_TYPE) return connection.stat(path);
  if (accept !== LISTING_TYPE) return undefined;
  const folder = await connection.list(path);
  if (folder) {
    if (folder.entries.length > MAX_ENTRIES) throw tooManyEntries(nameOf(url, path));
    const entries = folder.entries.filter((entry) => !isDots(entry));
    return { ...folder, entries: entries.map((entry) => ({ ...entry, name: encodeBytes(entry.name) })) };
  }
  await connection.stat(path);
  throw refusal(
    'refused',
    `${redactUrl(url.href)} is not a folder that can be listed. For one file, use rangehaul get.`,
  );
}

async function statFile(connection: FileConnection, url: Url, path: Buffer, signal: AbortSignal): Promise<Stat> {
  // A server may refuse to describe a file that it lets be read.
  const stat = await connection.stat(path).catch((error: unknown): Stat => {
    if (!hasCode(error, 'refused')) throw error;
    return { kind: 'file' };
  });
  if (stat.kind === 'folder')
    throw refusal('refused', `${redactUrl(url.href)} is a folder. Copy it with rangehaul sync.`);
  if (stat.kind !== 'file') throw refusal('refused', `${redactUrl(url.href)} is a pipe or a device, and not a file.`);
  // Times are in whole seconds, so until its second is over a file can change and still look the same.
  const ageMs = Date.now() - (stat.modifiedMs ?? 0);
  if (ageMs >= 0 && ageMs < SECOND) await sleep(systemClock, SECOND - ageMs, signal);
  return stat;
}

function headOf(
  url: Url,
  { sizeBytes, modifiedMs }: Stat,
  asked: string | undefined,
  isMisstated: boolean,
): Pick<Exchange, 'status' | 'headers'> & { range: ByteRange } {
  const headers = modifiedMs === undefined ? {} : { 'last-modified': new Date(modifiedMs).toUTCString() };
  const [, first, last] = /^bytes=(\d+)-(\d*)$/.exec(asked ?? '') ?? [];
  // Some servers say 0 for a size that they do not know. A one-byte request only checks for changes, so it is told the 0.
  if (sizeBytes === undefined || isMisstated || (sizeBytes === 0 && last !== '0'))
    return { status: 200, headers, range: { start: 0, end: Infinity } };
  const range = { start: Number(first ?? 0), end: Math.min(sizeBytes, last ? Number(last) + 1 : Infinity) };
  if (range.start > 0 && range.start >= sizeBytes) throw sourceChanged(url.href, 'size');
  const sized = { ...headers, 'accept-ranges': 'bytes', 'content-length': String(range.end - range.start) };
  if (first === undefined || sizeBytes === 0) return { status: 200, headers: sized, range };
  const placed = `bytes ${range.start}-${range.end - 1}/${sizeBytes}`;
  return { status: 206, headers: { ...sized, 'content-range': placed }, range };
}
