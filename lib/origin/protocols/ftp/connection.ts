import { FTPError, type FTPResponse } from 'basic-ftp';
import { RangehaulError } from '../../../errors.js';
import { printable } from '../../../text.js';
import { type ByteRange, MiB } from '../../../units.js';
import { networkError } from '../../network/errors.js';
import { rangesUnusable } from '../../placement.js';
import { decodeBytes, type Url } from '../../url.js';
import { type Connection, type Folder, MAX_ENTRIES, type Server, type Stat, tooManyEntries } from '../connection.js';
import { refusal } from '../refusal.js';
import { entriesIn } from './listing.js';
import {
  asSocketError,
  assertOneLine,
  type FtpLogin,
  type FtpSettings,
  folderIn,
  logIn,
  quotedReply,
} from './login.js';
import { Transfers } from './transfer.js';

const MAX_LISTING_BYTES = 256 * MiB;
/** The server does not know the command, or its option. */
const NOT_IMPLEMENTED = [500, 501, 502, 504];

export async function connectFtp(server: Server<FtpSettings>): Promise<Connection> {
  return new FtpConnection(server.url, await logIn(server));
}

class FtpConnection implements Connection {
  readonly #url: Url;
  readonly #login: FtpLogin;
  readonly #transfers: Transfers;
  /** Best first. Without -a, most servers leave out the names that start with a dot. */
  #listCommands: string[];

  constructor(url: Url, login: FtpLogin) {
    this.#url = url;
    this.#login = login;
    this.#transfers = new Transfers(login.client);
    this.#listCommands = [...(login.hasMlsd ? ['MLSD'] : []), 'LIST -a', 'LIST'];
  }

  get isOpen(): boolean {
    return !this.#login.client.closed;
  }

  async stat(path: Buffer): Promise<Stat> {
    const size = await this.#ask('SIZE', path);
    const sizeBytes = size.code === 213 ? Number(/^213 +(\d+)/.exec(size.message)?.[1]) : Number.NaN;
    if (Number.isNaN(sizeBytes)) {
      // A folder gets the same answer as a file that is missing.
      if (await this.#enter(path)) return { kind: 'folder' };
      if (size.code >= 400 && !NOT_IMPLEMENTED.includes(size.code)) throw this.#errorFor(new FTPError(size), path);
    }
    const time = await this.#ask('MDTM', path);
    const [, ...fields] = /^213 +(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)(?!\d)/.exec(time.message) ?? [];
    const [year = Number.NaN, month = 1, ...rest] = fields.map(Number);
    return {
      kind: 'file',
      sizeBytes: Number.isNaN(sizeBytes) ? undefined : sizeBytes,
      modifiedMs: Date.UTC(year, month - 1, ...rest) || undefined,
    };
  }

  /** It lists from inside the folder, because LIST would take a name for options or a pattern. */
  async list(path: Buffer): Promise<Folder | undefined> {
    if (!(await this.#enter(path))) return undefined;
    const name = this.#nameOf(path);
    try {
      const realPath = folderIn(await this.#login.client.sendIgnoringError('PWD')) ?? this.#remote(path);
      const entries = entriesIn(await this.#listing(name), name);
      if (entries.length > MAX_ENTRIES) throw tooManyEntries(name);
      return { realPath, entries };
    } catch (error) {
      throw this.#errorFor(error, path);
    }
  }

  async *read(path: Buffer, { start }: ByteRange): AsyncGenerator<Uint8Array> {
    try {
      yield* this.#transfers.run(`RETR ${this.#remote(path)}`, start);
    } catch (error) {
      const isRestRefused = start > 0 && error instanceof FTPError && [...NOT_IMPLEMENTED, 554].includes(error.code);
      if (isRestRefused) throw rangesUnusable(this.#nameOf(path));
      if (!(error instanceof FTPError) || error.code < 500) throw this.#errorFor(error, path);
      const remedy = 'Ask for the right, or use --exclude.';
      throw refusal(400, `${this.#nameOf(path)} may not be read (${quotedReply(error)}). ${remedy}`);
    }
  }

  close(): void {
    this.#transfers.cut();
    this.#login.client.close();
  }

  async #listing(name: string): Promise<string> {
    const transfer = this.#transfers.run(this.#listCommands[0] as string);
    let text = '';
    try {
      for (let step = await transfer.next(); ; step = await transfer.next()) {
        // vsftpd says that it could not open the folder, or that it cut the listing short, in a reply of success.
        if (step.done && /fail|truncat|denied/i.test(step.value.message))
          throw refusal(400, `${name} is not listed whole (${quotedReply(step.value)}). Ask the server's owner.`);
        if (step.done) return text;
        text += Buffer.from(step.value).toString('latin1');
        if (text.length > MAX_LISTING_BYTES) throw tooManyEntries(name);
      }
    } catch (error) {
      await transfer.return(undefined as never);
      const isUnknown = error instanceof FTPError && NOT_IMPLEMENTED.includes(error.code);
      // A server that takes -a for a name cannot find it.
      const mayBeOption = error instanceof FTPError && error.code === 550 && this.#listCommands[0] === 'LIST -a';
      if (this.#listCommands.length === 1 || !(isUnknown || mayBeOption)) throw error;
      const before = this.#listCommands;
      this.#listCommands = before.slice(1);
      return this.#listing(name).catch((again: unknown) => {
        this.#listCommands = before;
        throw again;
      });
    }
  }

  async #enter(path: Buffer): Promise<boolean> {
    const { code } = await this.#ask('CWD', path);
    return code < 300;
  }

  /** Gives a lasting refusal as it gives a success. One that may pass is thrown. */
  async #ask(command: string, path: Buffer): Promise<FTPResponse> {
    try {
      const reply = await this.#login.client.sendIgnoringError(`${command} ${this.#remote(path)}`);
      if (reply.code >= 400 && reply.code < 500) throw new FTPError(reply);
      return reply;
    } catch (error) {
      throw this.#errorFor(error, path);
    }
  }

  /** As in curl and wget, a path starts where the login does, and one that starts with two slashes at the root. */
  #remote(path: Buffer): string {
    const text = path.toString('latin1').slice(1);
    assertOneLine(text, this.#nameOf(path));
    const whole = text.startsWith('/') ? text : `${(this.#login.home ?? '').replace(/\/$/, '')}/${text}`;
    return whole.replace(/(?<=.)\/$/s, '');
  }

  #errorFor(error: unknown, path: Buffer): RangehaulError {
    if (error instanceof RangehaulError) return error;
    if (!(error instanceof FTPError)) return networkError(asSocketError(error as Error), this.#url);
    const [name, said] = [this.#nameOf(path), quotedReply(error)];
    if (error.code === 421) this.close();
    if (error.code < 500) return refusal(500, `${name} cannot be had just now (${said}). Try again later.`);
    if (error.code === 550 && !/denied|permission/i.test(said))
      return refusal(404, `${name} does not exist, or may not be read (${said}). Check the path.`);
    return refusal(400, `${name} is refused (${said}). Ask the server's owner, or use --exclude.`);
  }

  #nameOf(path: Buffer): string {
    return printable(this.#url.origin + decodeBytes(path));
  }
}
