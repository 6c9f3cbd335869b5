import { basename } from 'node:path/posix';
import { FTPError, type FTPResponse } from 'basic-ftp';
import { hasCode, RangehaulError } from '../../../errors.js';
import { type ByteRange, MiB } from '../../../units.js';
import { mayPass } from '../../faults.js';
import { networkError } from '../../network/errors.js';
import { rangesUnusable } from '../../placement.js';
import type { Url } from '../../url.js';
import { type FileConnection, type Folder, nameOf, type Server, type Stat, tooManyEntries } from '../connection.js';
import { refusal } from '../refusal.js';
import { entriesIn, factsEntry, timeIn } from './listing.js';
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

const HOME = Buffer.from('/');
const MAX_LISTING_BYTES = 256 * MiB;
/** The server does not know the command, or its option. */
const NOT_IMPLEMENTED = [500, 501, 502, 504];
/** Some servers say in a reply of success that they could not open a folder, or list it all. Others name it there. */
const NOT_WHOLE = /fail|truncat|denied/i;
/** Some servers refuse to list a folder that is empty. */
const EMPTY = /\bno (files|entries|members|data sets)\b|\bis empty\b/i;
const MISSING = /no such|not (found|exist)/i;
const DENIED = /denied|permission|not (allowed|permitted)/i;
/** A listing answers `stat` for this many times as long as it took, so that a large folder is not listed for each file. */
const LISTING_REUSE = 10;

export async function connectFtp(server: Server<FtpSettings>): Promise<FileConnection> {
  return new FtpConnection(server.url, await logIn(server));
}

class FtpConnection implements FileConnection {
  readonly marksEnd = false;
  readonly #url: Url;
  readonly #login: FtpLogin;
  readonly #transfers: Transfers;
  #listed: { parent: Buffer; entries: Folder['entries']; untilMs: number } | undefined;

  constructor(url: Url, login: FtpLogin) {
    this.#url = url;
    this.#login = login;
    this.#transfers = new Transfers(login.client, url.host);
  }

  get isOpen(): boolean {
    return !this.#login.client.closed;
  }

  /** A server may forbid any one command with the 550 that also means "missing", so each fact has several sources. */
  async stat(path: Buffer): Promise<Stat> {
    const size = await this.#ask('SIZE', path);
    const [, digits] = /^213 +(\d+)/.exec(size.message) ?? [];
    const statedBytes = digits ? Number(digits) : undefined;
    const modifiedMs = await this.#timeOf(path);
    // Some servers say 0 for a size that they do not know.
    if (statedBytes && (modifiedMs || !this.#login.hasMlsd))
      return { kind: 'file', sizeBytes: statedBytes, modifiedMs };
    const seemsMissing =
      !modifiedMs && size.code >= 500 && !NOT_IMPLEMENTED.includes(size.code) && !DENIED.test(size.message);
    const entry = await this.#entryOf(path, seemsMissing);
    const file = entry?.kind === 'file' ? entry : undefined;
    // CWD is asked last, because some servers accept it for a file.
    if (!digits && !file && (entry?.kind === 'folder' || (await this.#enter(path)))) return { kind: 'folder' };
    if (seemsMissing && !file) throw this.#errorFor(new FTPError(size), path);
    const sizeBytes = statedBytes || (file?.sizeBytes ?? statedBytes);
    return { kind: 'file', sizeBytes, modifiedMs: modifiedMs ?? file?.modifiedMs };
  }

  /** It lists from inside the folder if it may, because LIST would take a name for options or a pattern. */
  async list(path: Buffer): Promise<Folder | undefined> {
    const remote = this.#remote(path);
    try {
      if (await this.#enter(path)) {
        const realPath = folderIn(await this.#login.client.sendIgnoringError('PWD')) ?? remote;
        const entries = await this.#entries(path, realPath);
        // Some servers answer every PWD with the home folder, as an honest one does inside a link to it.
        const claimsHome = realPath === this.#login.home && remote !== this.#remote(HOME);
        return { realPath: claimsHome && !(await this.#areAtHome(entries)) ? remote : realPath, entries };
      }
      // By its path, a missing folder may be listed as empty, and a file as itself.
      const entries = /[*?[]/.test(remote) ? [] : await this.#entries(path, remote, ` ${remote}`).catch(noneIfRefused);
      const isFolder = entries.some(({ name }) => basename(name.toString('latin1')) !== basename(remote));
      return isFolder ? { realPath: remote, entries } : undefined;
    } catch (error) {
      throw this.#errorFor(error, path);
    }
  }

  async *read(path: Buffer, { start, end }: ByteRange): AsyncGenerator<Uint8Array> {
    const name = nameOf(this.#url, path);
    try {
      yield* this.#transfers.run(`RETR ${this.#remote(path)}`, { offset: start, isCounted: end < Infinity });
    } catch (error) {
      if (!(error instanceof FTPError) || error.code < 500) throw this.#errorFor(error, path);
      if (start > 0 && [...NOT_IMPLEMENTED, 554].includes(error.code)) throw rangesUnusable(name);
      if (MISSING.test(error.message)) throw this.#errorFor(error, path);
      const remedy = 'Ask for read permission, or use --exclude.';
      throw refusal('refused', `${name} may not be read (${quotedReply(error)}). ${remedy}`);
    }
  }

  close(): void {
    this.#transfers.cut();
    this.#login.client.close();
  }

  /** A file can be copied without its time, so no refusal of MDTM is a fault. */
  async #timeOf(path: Buffer): Promise<number | undefined> {
    const reply = await this.#ask('MDTM', path).catch((error: unknown) => {
      if (!hasCode(error, 'origin_failed') || !this.isOpen) throw error;
    });
    return timeIn(/^213 +(\d+)/.exec(reply?.message ?? '')?.[1]);
  }

  /** What MLST says of the path, or else what the listing of its folder does. */
  async #entryOf(path: Buffer, seemsMissing: boolean): Promise<Stat | undefined> {
    const facts = this.#login.hasMlsd ? await this.#ask('MLST', path) : undefined;
    const stated = factsEntry(/^(?:250-)? *([\w.-]+=.*)/m.exec(facts?.message ?? '')?.[1] ?? '');
    if (stated) return stated;
    const parent = parentOf(path);
    const name = path.subarray(parent.length);
    const find = (): Stat | undefined => this.#listed?.entries.find((entry) => entry.name.equals(name));
    const mayBeRemoved = seemsMissing && find()?.kind === 'file';
    if (!this.#listed?.parent.equals(parent) || Date.now() >= this.#listed.untilMs || mayBeRemoved) {
      const startMs = Date.now();
      const entries = await this.#entriesIfAny(parent);
      this.#listed = { parent, entries, untilMs: Date.now() + LISTING_REUSE * (Date.now() - startMs) };
    }
    return find();
  }

  async #entriesIfAny(path: Buffer): Promise<Folder['entries']> {
    return this.list(path).then((folder) => folder?.entries ?? [], noneIfRefused);
  }

  async #areAtHome(entries: Folder['entries']): Promise<boolean> {
    const names = (listed: Folder['entries']): string => listed.map(({ name }) => name.toString('latin1')).join('/');
    return names(entries) === names(await this.#entriesIfAny(HOME));
  }

  /**
   * Takes the first listing that has entries, since on some servers MLSD never has any. Without -a, most servers leave
   * out the names that start with a dot. Others take it for a name, and find nothing.
   */
  async #entries(path: Buffer, realPath: string, argument = ''): Promise<Folder['entries']> {
    const { hasMlsd } = this.#login;
    const name = nameOf(this.#url, path);
    const refusals = new Map<string, FTPError>();
    for (const command of [...(hasMlsd ? ['MLSD'] : []), ...(argument ? [] : ['LIST -a']), 'LIST']) {
      try {
        const entries = entriesIn(await this.#listing(command + argument, name, realPath), name);
        if (entries.length > 0) return await this.#unpadded(path, entries);
      } catch (error) {
        if (!isLasting(error)) throw error;
        refusals.set(command, error);
      }
    }
    if (hasMlsd && !refusals.has('MLSD')) return [];
    // LIST may show a folder that it cannot read as empty. So a refusal counts, unless it is of the command as such.
    for (const [command, error] of refusals)
      if (command === 'LIST' || DENIED.test(error.message) || (await this.#worksIn(parentOf(path), command)))
        throw error;
    return [];
  }

  async #worksIn(folder: Buffer, command: string): Promise<boolean> {
    if (!(await this.#enter(folder))) return false;
    return this.#listing(command, nameOf(this.#url, folder), this.#remote(folder)).then(
      () => true,
      (error: unknown) => (isLasting(error) ? false : Promise.reject(error)),
    );
  }

  /** A space before every name is padding, unless the server knows a name with its space. */
  async #unpadded(path: Buffer, entries: Folder['entries']): Promise<Folder['entries']> {
    if (!entries[0] || !entries.every(({ name }) => name[0] === 0x20)) return entries;
    const spaced = Buffer.concat([path, Buffer.from(path.toString().endsWith('/') ? '' : '/'), entries[0].name]);
    if ((await this.#ask('SIZE', spaced)).code === 213 || (await this.#enter(spaced))) return entries;
    return entries.map((entry) => ({ ...entry, name: entry.name.subarray(1) }));
  }

  async #listing(command: string, name: string, realPath: string): Promise<string> {
    const transfer = this.#transfers.run(command);
    try {
      for (let text = ''; text.length <= MAX_LISTING_BYTES; ) {
        const { done, value } = await transfer.next();
        if (!done) text += Buffer.from(value).toString('latin1');
        else if (!NOT_WHOLE.test(value.replaceAll(realPath, ''))) return text;
        else throw refusal('refused', `${name} was not listed completely (${quotedReply({ message: value })}).`);
      }
      throw tooManyEntries(name);
    } catch (error) {
      const said = error instanceof FTPError ? error.message.replaceAll(realPath, '') : '';
      if (EMPTY.test(said) && !NOT_WHOLE.test(said) && !DENIED.test(said)) return '';
      throw error;
    } finally {
      await transfer.return('');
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
    assertOneLine(text, nameOf(this.#url, path));
    const whole = text.startsWith('/') ? text : `${(this.#login.home ?? '').replace(/\/$/, '')}/${text}`;
    return whole.replace(/(?<=.)\/$/s, '');
  }

  #errorFor(error: unknown, path: Buffer): RangehaulError {
    if (error instanceof RangehaulError) return error;
    if (!(error instanceof FTPError)) return networkError(asSocketError(error as Error), this.#url);
    const [name, said] = [nameOf(this.#url, path), quotedReply(error)];
    if (error.code === 421) this.close();
    if (error.code < 500)
      return refusal('origin_failed', `${name} is temporarily unavailable (${said}). Try again later.`);
    if (error.code === 550 && !DENIED.test(said))
      return refusal('not_found', `${name} does not exist, or may not be read (${said}). Check the path.`);
    return refusal('refused', `${name} is refused (${said}). Ask the server's owner, or use --exclude.`);
  }
}

/** Whether a retry would get the same refusal. Some servers give a temporary code (4xx) for a missing name. */
function isLasting(error: unknown): error is FTPError {
  return error instanceof FTPError && (error.code >= 500 || MISSING.test(error.message));
}

/** With its last slash. */
function parentOf(path: Buffer): Buffer {
  return path.subarray(0, path.lastIndexOf('/', -2) + 1 || 1);
}

/** For a listing that is only one of several ways to find something out. */
function noneIfRefused(error: unknown): Folder['entries'] {
  if (error instanceof FTPError ? error.code === 421 : mayPass(error)) throw error;
  return [];
}
