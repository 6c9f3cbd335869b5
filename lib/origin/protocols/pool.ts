import { hasCode } from '../../errors.js';
import { orAbort } from '../../signals.js';
import { MINUTE, SECOND } from '../../units.js';
import type { Connection } from './connection.js';

const IDLE_MS = 15 * SECOND;
/** A wrong password can lock an account or ban the address, so a login that was refused rests for this long. */
const REFUSED_LOGIN_MS = MINUTE;
/** OpenSSH starts to drop connections when ten are logging in. */
const LOGINS_AT_ONCE = 6;

interface Idle {
  connection: Connection;
  account: string;
  /** What its last user left behind has been cleared up. */
  ready: Promise<unknown>;
  sinceMs: number;
  timer: NodeJS.Timeout;
}

interface Wanted {
  /** The same for requests that may share a connection. */
  account: string;
  connect(): Promise<Connection>;
  signal: AbortSignal;
  fresh?: boolean;
}

/** One host's connections. A login takes many round trips, so each is kept for the next request. */
export class Pool {
  readonly #idle: Idle[] = [];
  /** Each with its account. */
  readonly #busy = new Map<Connection, string>();
  readonly #loggingIn = new Set<Promise<unknown>>();
  readonly #accepted = new Set<string>();
  readonly #refused = new Map<string, { error: unknown; untilMs: number }>();

  async take(wanted: Wanted): Promise<Connection> {
    const { account, signal } = wanted;
    for (;;) {
      const idle = wanted.fresh ? undefined : this.#idle.findLast((each) => each.account === account);
      if (idle) {
        if (await this.#revive(idle, signal)) return idle.connection;
        continue;
      }
      const refused = this.#refused.get(account);
      if (refused && Date.now() < refused.untilMs) throw refused.error;
      if (this.#loggingIn.size < (this.#accepted.has(account) ? LOGINS_AT_ONCE : 1)) return this.#logIn(wanted);
      await orAbort(Promise.race(this.#loggingIn), signal);
    }
  }

  give(connection: Connection, account: string, ready: Promise<unknown> = Promise.resolve()): void {
    const wasBusy = this.#busy.delete(connection);
    const cleared = ready.catch(() => connection.close());
    if (!wasBusy || !connection.isOpen) return;
    const timer = setTimeout(() => this.#drop(idle), IDLE_MS).unref();
    const idle = { connection, account, ready: cleared, sinceMs: Date.now(), timer };
    this.#idle.push(idle);
  }

  /** Whether the host has let this account in, so that it may be refusing another login for their number. */
  isLoggedIn(account: string): boolean {
    const all = [...this.#busy, ...this.#idle.map((idle) => [idle.connection, idle.account] as const)];
    return all.some(([connection, its]) => its === account && connection.isOpen);
  }

  trim(keep: number): void {
    const spare = this.#idle.length + this.#busy.size + this.#loggingIn.size - keep;
    for (const idle of this.#idle.slice(0, Math.max(0, spare))) this.#drop(idle);
  }

  close(): void {
    this.trim(0);
    for (const connection of this.#busy.keys()) connection.close();
  }

  async #revive(idle: Idle, signal: AbortSignal): Promise<boolean> {
    const { connection, account, ready, sinceMs } = idle;
    this.#remove(idle);
    this.#busy.set(connection, account);
    await orAbort(ready, signal).catch(() => {});
    // No timer fires while a function is frozen.
    if (connection.isOpen && Date.now() - sinceMs <= IDLE_MS && !signal.aborted) return true;
    this.#busy.delete(connection);
    connection.close();
    signal.throwIfAborted();
    return false;
  }

  async #logIn({ account, connect }: Wanted): Promise<Connection> {
    // The new connection takes the place of an idle one, so that the host never sees more than the budget.
    if (this.#idle[0]) this.#drop(this.#idle[0]);
    const login = connect();
    const over = login
      .then(
        (connection) => {
          this.#accepted.add(account);
          this.#busy.set(connection, account);
        },
        (error: unknown) => {
          if (!hasCode(error, 'unauthorized', 'certificate')) return;
          this.#accepted.delete(account);
          this.#refused.set(account, { error, untilMs: Date.now() + REFUSED_LOGIN_MS });
        },
      )
      .finally(() => this.#loggingIn.delete(over));
    this.#loggingIn.add(over);
    return login;
  }

  #drop(idle: Idle): void {
    this.#remove(idle);
    idle.connection.close();
  }

  #remove(idle: Idle): void {
    clearTimeout(idle.timer);
    this.#idle.splice(this.#idle.indexOf(idle), 1);
  }
}
