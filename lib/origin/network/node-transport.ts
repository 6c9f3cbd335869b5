import type { LookupFunction } from 'node:net';
import { systemClock } from '../../clock.js';
import { hasCode, RangehaulError } from '../../errors.js';
import { printable } from '../../text.js';
import { LoginGuard } from '../login/guard.js';
import type { Exchange, SendOptions, Transport } from '../transport.js';
import type { Url } from '../url.js';
import { proxyLogin } from './basic-auth.js';
import type { Request } from './connection.js';
import { dialerFor } from './dial.js';
import { afterClientCertificate, networkError, proxyRefusal } from './errors.js';
import { SocketPool } from './pool.js';
import type { TlsSettings } from './tls-settings.js';

/** Decides where connections may go. Both parts refuse with `address_refused`. */
export interface AddressGuard {
  /** Called before each request. Node makes no look-up for a literal address, so that is judged here. */
  assertAllowed(url: Url): void;
  /** Resolves the name for the connection itself, so that the address judged is the address used. */
  lookup: LookupFunction;
}

interface NodeTransportOptions {
  /** The proxy, if this URL's origin is reached through one. */
  proxyFor?: (url: Url) => Url | undefined;
  /** Grants as much of what a request asks for as is allowed here. By default that is nothing. */
  tlsFor?: (url: Url, asked: Pick<SendOptions, 'isOwnHost' | 'insecure'>) => TlsSettings | Promise<TlsSettings>;
  guard?: AddressGuard;
}

export class NodeTransport implements Transport {
  readonly #options: NodeTransportOptions;
  /** By host, so that its idle connections can be found and closed, and then by how it is spoken to. */
  readonly #pools = new Map<string, Map<string, Promise<SocketPool>>>();
  readonly #proxies = new Map<string, Url | undefined>();
  /** Those that show a client certificate, until their first answer. */
  readonly #unaccepted = new WeakSet<SocketPool>();
  readonly #proxyLogins = new Map<string, LoginGuard>();

  constructor(options: NodeTransportOptions = {}) {
    this.#options = options;
  }

  async get(url: Url, headers: Record<string, string>, sending: SendOptions): Promise<Exchange> {
    this.#options.guard?.assertAllowed(url);
    if (!this.#proxies.has(url.origin)) this.#proxies.set(url.origin, this.#options.proxyFor?.(url));
    const proxy = this.#proxies.get(url.origin);
    if (proxy?.login && !this.#proxyLogins.has(proxy.origin))
      this.#proxyLogins.set(proxy.origin, new LoginGuard(systemClock, 'connection'));
    const login = proxy && this.#proxyLogins.get(proxy.origin);
    login?.assertUsable();
    const pool = await this.#poolFor(url, proxy, headers.host, sending);
    if (sending.fresh) pool.trim(0);
    try {
      const reply = await exchange(pool, { url, proxy: url.secure ? undefined : proxy, headers }, sending);
      this.#unaccepted.delete(pool);
      return reply;
    } catch (error) {
      if (hasCode(error, 'unauthorized')) login?.note({ error });
      throw this.#unaccepted.has(pool) ? afterClientCertificate(error, url) : error;
    }
  }

  proxyOf(url: Url): string | undefined {
    return this.#proxies.get(url.origin)?.host;
  }

  trim(host: string, keep: number): void {
    for (const pool of this.#pools.get(host)?.values() ?? []) pool.then((opened) => opened.trim(keep), ignore);
  }

  close(): void {
    for (const pools of this.#pools.values()) {
      for (const pool of pools.values()) pool.then((opened) => opened.close(), ignore);
    }
    this.#pools.clear();
  }

  /** @param host A Host header of the user's own, which then also names the certificate. */
  async #poolFor(
    url: Url,
    proxy: Url | undefined,
    host: string | undefined,
    sending: SendOptions,
  ): Promise<SocketPool> {
    const settings = ((url.secure || proxy?.secure) && (await this.#options.tlsFor?.(url, sending))) || {};
    const way = [url.secure, host, settings.insecure === true, settings.ca, settings.cert, settings.key].join(' ');
    const pools = this.#pools.get(url.host) ?? new Map<string, Promise<SocketPool>>();
    const open = async (): Promise<SocketPool> => {
      const site = host === undefined ? url : { hostname: host.replace(/:\d+$/, '').replace(/^\[|\]$/g, '') };
      const opened = new SocketPool(
        await dialerFor(url, { proxy, settings, site, lookup: this.#options.guard?.lookup }),
      );
      if (url.secure && settings.cert) this.#unaccepted.add(opened);
      return opened;
    };
    const pool = pools.get(way) ?? open();
    this.#pools.set(url.host, pools.set(way, pool));
    return pool;
  }
}

function ignore(): void {}

function withBody(request: Request, { json, form }: SendOptions): Request {
  const text = json ?? form;
  if (text === undefined) return request;
  const type = json === undefined ? 'application/x-www-form-urlencoded' : 'application/json';
  const headers = { ...request.headers, 'content-type': type };
  return { ...request, method: 'POST', headers, body: Buffer.from(text), isReadOnly: json !== undefined };
}

/** Squid and tinyproxy sign their own error pages, and RFC 9209 lets any proxy do so. */
function isProxysOwn({ status, headers }: Exchange): boolean {
  const isSigned = headers['x-squid-error'] || /\berror=/.test(headers['proxy-status'] ?? '');
  return status === 407 || (status >= 400 && Boolean(isSigned || /^tinyproxy/i.test(headers.server ?? '')));
}

/** The parser undoes only chunks, so under any other transfer coding the bytes are not the file's. */
function codingRefusal({ status, headers }: Exchange, { host }: Url): RangehaulError | undefined {
  const coding = headers['transfer-encoding'];
  if (coding === undefined || /^chunked$/i.test(coding) || (status !== 200 && status !== 206)) return undefined;
  const message = `${host} sent the file with Transfer-Encoding ${printable(coding.slice(0, 80))}, which was not asked for and is not supported.`;
  return new RangehaulError('bad_response', message);
}

/** `proxy` is one that is sent the request itself, rather than asked for a tunnel. */
async function exchange(
  pool: SocketPool,
  { url, proxy, headers }: { url: Url; proxy: Url | undefined; headers: Record<string, string> },
  sending: SendOptions,
): Promise<Exchange> {
  const { signal, method = 'GET' } = sending;
  const target = proxy ? url.href : url.target;
  const request = { method, target, headers: { host: url.host, ...(proxy && proxyLogin(proxy)), ...headers } };
  const explain = (cause: Error, hasAnswered: boolean): RangehaulError =>
    proxy && !hasAnswered ? networkError(cause, proxy, { isProxy: true }) : networkError(cause, url);
  const reply = await pool.send(withBody(request, sending), { signal, explain });
  reply.proxy = proxy?.host;
  const refusal =
    proxy && isProxysOwn(reply)
      ? proxyRefusal(proxy, url.host, reply.status, reply.headers['proxy-authenticate'])
      : codingRefusal(reply, url);
  if (!refusal) return reply;
  reply.close();
  throw refusal;
}
