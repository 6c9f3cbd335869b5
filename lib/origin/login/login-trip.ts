import type { Clock } from '../../clock.js';
import type { Reply } from '../reply.js';
import type { Url } from '../url.js';
import type { Login } from './logins.js';

/** After this many, each file is taken to need a login of its own, and they no longer queue. */
const UNSHARED_TRIPS = 3;

/**
 * One request's way through a login host, by redirect. One goes at a time, and those that have waited start over,
 * because the cookie that it brought back serves them too.
 */
export class LoginTrip {
  readonly #clock: Clock;
  readonly #start: Url;
  #startedAtMs: number;
  #startedOverAt: Login | undefined;
  #turn: { login: Login; host: string; leave(): void; gotCookie: boolean; hasFailed: boolean } | undefined;

  constructor(clock: Clock, start: Url) {
    this.#clock = clock;
    this.#start = start;
    this.#startedAtMs = clock.now();
  }

  /** Call before each hop that has credentials. */
  async shouldStartOver(url: Url, login: Login, signal: AbortSignal): Promise<boolean> {
    if (url.origin === this.#start.origin || this.#turn) return false;
    const isShared = (): boolean => login.unsharedTrips < UNSHARED_TRIPS;
    const isOvertaken = (): boolean => isShared() && login.completedAtMs > this.#startedAtMs;
    const leave = await login.trips.enter(signal, () => isShared() && !isOvertaken());
    if (isOvertaken()) {
      leave();
      this.#startedOverAt = login;
      this.#startedAtMs = this.#clock.now();
      return true;
    }
    if (this.#startedOverAt) login.unsharedTrips++;
    this.#turn = { login, host: url.host, leave, gotCookie: false, hasFailed: true };
    return false;
  }

  note({ url, cookies, status }: Reply): void {
    if (!this.#turn) return;
    this.#turn.gotCookie ||= cookies.length > 0 && url.host !== this.#turn.host;
    this.#turn.hasFailed = status >= 300;
  }

  end(): void {
    if (this.#startedOverAt && !this.#turn) this.#startedOverAt.unsharedTrips = 0;
    if (!this.#turn) return;
    const { login, leave, gotCookie, hasFailed } = this.#turn;
    if (gotCookie) login.completedAtMs = this.#clock.now();
    else if (!hasFailed) login.unsharedTrips = UNSHARED_TRIPS;
    leave();
  }
}
