import type { Socket } from 'node:net';
import type { FileEntry, SFTPWrapper } from 'ssh2';
import { RangehaulError } from '../../../errors.js';
import { printable } from '../../../text.js';
import { type ByteRange, SECOND } from '../../../units.js';
import type { Url } from '../../url.js';
import { type Connection, type Folder, MAX_ENTRIES, type Server, type Stat, tooManyEntries } from '../connection.js';
import { refusal } from '../refusal.js';
import { logIn, type SshSettings } from './login.js';
import { ReadAhead } from './read-ahead.js';

const STATUS = { endOfFile: 1, noSuchFile: 2, denied: 3 };
const KINDS: Record<number, Stat['kind']> = { 4: 'folder', 8: 'file', 10: 'link' };

type SftpError = Error & { code?: unknown };
type Done<T> = (error: SftpError | null | undefined, result?: T) => void;

export async function connectSftp(server: Server<SshSettings>): Promise<Connection> {
  const { client, socket } = await logIn(server);
  return new Promise((resolve, reject) =>
    client.sftp((cause, sftp) => {
      if (!cause) return resolve(new SftpConnection(server.url, socket, sftp, () => client.end()));
      const noSftp = refusal(
        400,
        `${server.url.host} takes the login, but offers no SFTP. Ask its owner to turn it on.`,
      );
      reject(socket.destroyed ? cause : noSftp);
    }),
  );
}

class SftpConnection implements Connection {
  isOpen = true;
  readonly #url: Url;
  readonly #socket: Socket;
  readonly #sftp: SFTPWrapper;
  readonly #sayGoodbye: () => void;
  readonly #readAhead: ReadAhead;
  readonly #waiting = new Set<(error: Error) => void>();

  constructor(url: Url, socket: Socket, sftp: SFTPWrapper, sayGoodbye: () => void) {
    this.#url = url;
    this.#socket = socket;
    this.#sftp = sftp;
    this.#sayGoodbye = sayGoodbye;
    // ssh2 would split a longer read into several, and wait for each.
    this.#readAhead = new ReadAhead((sftp as { _maxReadLen?: number })._maxReadLen);
    const close = (): void => this.close();
    socket.once('close', close);
    sftp.on('error', close).once('end', close).once('close', close);
  }

  async stat(path: Buffer): Promise<Stat> {
    return statOf(await this.#call<FileEntry['attrs']>(path, (done) => this.#sftp.stat(remote(path), done)));
  }

  async list(path: Buffer): Promise<Folder | undefined> {
    const sftp = this.#sftp;
    const [stat, realPath] = await Promise.all([
      this.stat(path),
      this.#call<string>(path, (done) => sftp.realpath(remote(path), done)).catch(() => remote(path)),
    ]);
    if (stat.kind !== 'folder') return undefined;
    const handle = await this.#call<Buffer>(path, (done) => sftp.opendir(remote(path), done));
    const entries: Folder['entries'] = [];
    try {
      for (;;) {
        const batch = await this.#call<FileEntry[] | undefined>(path, (done) => sftp.readdir(handle, done));
        if (!batch) return { realPath, entries };
        for (const { filename, attrs } of batch) {
          // An entry of no stated kind is looked at as a link is.
          entries.push({ ...statOf(attrs), ...(!attrs.mode && { kind: 'link' }), name: Buffer.from(filename) });
        }
        if (entries.length > MAX_ENTRIES) throw tooManyEntries(this.#nameOf(path));
      }
    } finally {
      this.#release(handle);
    }
  }

  async *read(path: Buffer, range: ByteRange): AsyncGenerator<Uint8Array> {
    const sftp = this.#sftp;
    const handle = await this.#call<Buffer>(path, (done) => sftp.open(remote(path), 'r', done));
    try {
      yield* this.#readAhead.chunks(range, (into, position) =>
        this.#call<number>(path, (done) => sftp.read(handle, into, 0, into.length, position, done)),
      );
    } finally {
      this.#release(handle);
    }
  }

  close(): void {
    if (!this.isOpen) return;
    this.isOpen = false;
    this.#sayGoodbye();
    this.#socket.destroy();
    for (const fail of this.#waiting) fail(this.#lost());
  }

  #release(handle: Buffer): void {
    if (this.isOpen) this.#sftp.close(handle, () => {});
  }

  /** ssh2 never answers a call that is made after its channel has ended. The end of a folder gives nothing. */
  #call<T>(path: Buffer, send: (done: Done<T>) => void): Promise<T> {
    return new Promise((resolve, reject) => {
      if (!this.isOpen) return reject(this.#lost());
      this.#waiting.add(reject);
      send((error, result) => {
        this.#waiting.delete(reject);
        if (!error || error.code === STATUS.endOfFile) resolve(result as T);
        else reject(this.#errorFor(error, path));
      });
    });
  }

  #errorFor({ code, message }: SftpError, path: Buffer): RangehaulError {
    const name = this.#nameOf(path);
    if (code === STATUS.noSuchFile) {
      return path.toString().includes('\uFFFD')
        ? refusal(400, `The name of ${name} is not UTF-8, which SFTP needs here. Have it renamed, or use --exclude.`)
        : refusal(
            404,
            `${name} does not exist. Check the path: it starts at the root, or with /~/ in the user's home.`,
          );
    }
    if (code === STATUS.denied) return refusal(400, `${name} may not be read. Ask for the right, or use --exclude.`);
    if (typeof code !== 'number') return this.#lost();
    return refusal(400, `${name} cannot be read (${printable(message.slice(0, 200))}). Ask the server's owner.`);
  }

  #nameOf(path: Buffer): string {
    return printable(this.#url.origin + path.toString());
  }

  #lost(): RangehaulError {
    return new RangehaulError('network', `${this.#url.host} cut the connection.`);
  }
}

/** As in curl, `/~/` is the home folder. */
function remote(path: Buffer): string {
  return path.toString().replace(/^\/~(?=\/|$)/, '.');
}

function statOf({ mode, size, mtime }: Partial<FileEntry['attrs']>): Stat {
  const type = (mode ?? 0) >> 12;
  const kind = type === 0 ? 'file' : (KINDS[type] ?? 'other');
  return { kind, sizeBytes: size, modifiedMs: mtime ? mtime * SECOND : undefined };
}
