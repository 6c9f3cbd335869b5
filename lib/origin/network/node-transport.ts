import http from 'node:http';
import type { LookupFunction, Socket } from 'node:net';
import { RangehaulError } from '../../errors.js';
import { printable } from '../../text.js';
import { MINUTE, SECOND } from '../../units.js';
import type { Exchange, Headers, SendOptions, Transport } from '../transport.js';
import type { Url } from '../url.js';
import { createAgent, routeTo, type TlsSettings } from './agents.js';
import { networkError, proxyRefusal } from './errors.js';
import { freeChunk, isInReadBuffer } from './read-buffer.js';
import { mendNextHead } from './reply-head.js';

const CONNECT_TIMEOUT_MS = 10 * SECOND;
/** Node's default of 250 ms gives up on a distant host's first address before it can answer. */
const NEXT_ADDRESS_MS = 2 * SECOND;
const MAX_HEADER_BYTES = 128 * 1024;
/** How many chunks may wait for the reader before the socket is paused. */
const QUEUED_CHUNKS = 4;
/** A proxy's account can be locked too, so a password that it has refused rests for this long. */
const REFUSED_LOGIN_MS = MINUTE;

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
  readonly #agents = new Map<string, Map<string, Promise<http.Agent>>>();
  readonly #proxies = new Map<string, Url | undefined>();
  readonly #refusedLogins = new Map<string, { error: RangehaulError; untilMs: number }>();

  constructor(options: NodeTransportOptions = {}) {
    this.#options = options;
  }

  async get(url: Url, headers: Record<string, string>, sending: SendOptions): Promise<Exchange> {
    const { signal, fresh } = sending;
    this.#options.guard?.assertAllowed(url);
    if (!this.#proxies.has(url.origin)) this.#proxies.set(url.origin, this.#options.proxyFor?.(url));
    const proxy = this.#proxies.get(url.origin);
    const refused = proxy && this.#refusedLogins.get(proxy.origin);
    if (refused && Date.now() < refused.untilMs) throw refused.error;
    const agent = await this.#agentFor(url, proxy, sending);
    if (fresh) closeIdle(agent, 0);
    signal.throwIfAborted();
    const route = routeTo(url, proxy);
    const options = {
      ...route,
      headers: { host: url.host, ...route.headers, ...headers },
      agent,
      lookup: this.#options.guard?.lookup,
      autoSelectFamilyAttemptTimeout: NEXT_ADDRESS_MS,
      maxHeaderSize: MAX_HEADER_BYTES,
      // For chunk sizes that are padded with spaces. The head has been mended, so nothing else gets through.
      insecureHTTPParser: true,
    };
    try {
      return await exchange(http.request(options), url, url.secure ? undefined : proxy, signal);
    } catch (error) {
      if (proxy?.login && error instanceof RangehaulError && error.code === 'unauthorized')
        this.#refusedLogins.set(proxy.origin, { error, untilMs: Date.now() + REFUSED_LOGIN_MS });
      throw error;
    }
  }

  proxyOf(url: Url): string | undefined {
    return this.#proxies.get(url.origin)?.host;
  }

  trim(host: string, keep: number): void {
    for (const agent of this.#agents.get(host)?.values() ?? []) agent.then((opened) => closeIdle(opened, keep), ignore);
  }

  close(): void {
    for (const agents of this.#agents.values()) {
      for (const agent of agents.values()) agent.then((opened) => opened.destroy(), ignore);
    }
    this.#agents.clear();
  }

  async #agentFor(url: Url, proxy: Url | undefined, sending: SendOptions): Promise<http.Agent> {
    const settings = ((url.secure || proxy?.secure) && (await this.#options.tlsFor?.(url, sending))) || {};
    const way = `${url.secure} ${settings.insecure === true} ${settings.cert ?? ''}`;
    const agents = this.#agents.get(url.host) ?? new Map<string, Promise<http.Agent>>();
    const agent = agents.get(way) ?? createAgent(url, proxy, settings);
    this.#agents.set(url.host, agents.set(way, agent));
    return agent;
  }
}

function ignore(): void {}

function closeIdle(agent: http.Agent, keep: number): void {
  const all = (sockets: http.Agent['sockets']): Socket[] => Object.values(sockets).flatMap((list) => list ?? []);
  const idle = all(agent.freeSockets);
  for (const socket of idle.slice(Math.max(0, keep - all(agent.sockets).length))) {
    socket.destroy();
    // Without this the agent may hand the closed socket to the next request.
    socket.emit('agentRemove');
  }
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
function exchange(
  request: http.ClientRequest,
  url: Url,
  proxy: Url | undefined,
  signal: AbortSignal,
): Promise<Exchange> {
  return new Promise((resolve, reject) => {
    let fail: (reason: unknown) => void = reject;
    const abort = (): void => {
      fail(signal.reason);
      request.destroy();
    };
    signal.addEventListener('abort', abort, { once: true });
    request.once('close', () => {
      signal.removeEventListener('abort', abort);
      // Node closes a request that is answered with 101 and tells of neither a response nor an error.
      if (fail === reject)
        reject(new RangehaulError('bad_response', `${url.host} answered with something other than a file.`));
    });
    request.on('error', (error) => fail(networkError(error, proxy ?? url, { isProxy: proxy !== undefined })));
    request.once('socket', (socket) => {
      mendNextHead(socket, MAX_HEADER_BYTES);
      if (!socket.connecting) return;
      const timedOut = (): void => void request.destroy(Object.assign(new Error(), { code: 'ETIMEDOUT' }));
      const timer = setTimeout(timedOut, CONNECT_TIMEOUT_MS);
      const stop = (): void => clearTimeout(timer);
      socket.once(url.secure ? 'secureConnect' : 'connect', stop).once('close', stop);
    });
    request.once('response', (response) => {
      const answer = new NodeExchange(response, url, proxy?.host);
      fail = (reason) => answer.fail(reason);
      const refusal =
        proxy && isProxysOwn(answer)
          ? proxyRefusal(proxy, url.host, answer.status, answer.headers['proxy-authenticate'])
          : codingRefusal(answer, url);
      if (!refusal) return resolve(answer);
      answer.close();
      reject(refusal);
    });
    request.end();
  });
}

/** Hands over each chunk as the parser made it; a stream's own iterator would copy them together first. */
class NodeExchange implements Exchange {
  readonly status: number;
  readonly headers: Headers;
  readonly cookies: string[];
  readonly proxy: string | undefined;
  readonly #response: http.IncomingMessage;
  readonly #url: Url;
  readonly #chunks: Uint8Array[] = [];
  #ended = false;
  #failure: { reason: unknown } | undefined;
  #wake: (() => void) | undefined;

  constructor(response: http.IncomingMessage, url: Url, proxy: string | undefined) {
    const { 'set-cookie': cookies = [], ...headers } = response.headers;
    this.status = response.statusCode ?? 0;
    this.headers = headers as Headers;
    this.cookies = cookies;
    this.proxy = proxy;
    this.#response = response;
    this.#url = url;
    response.on('data', (chunk: Buffer) => {
      if (isInReadBuffer(chunk))
        response.destroy(new RangehaulError('internal', `Node ${process.version} is not supported.`));
      else if (this.#chunks.push(chunk) >= QUEUED_CHUNKS) response.pause();
      this.#wake?.();
    });
    response.once('end', () => {
      this.#ended = true;
      this.#wake?.();
    });
    response.on('error', (error) => this.fail(networkError(error, url)));
  }

  async read(): Promise<Uint8Array | undefined> {
    while (this.#chunks.length === 0) {
      if (this.#ended) return undefined;
      if (this.#failure) throw this.#failure.reason;
      this.#response.resume();
      await new Promise<void>((wake) => {
        this.#wake = wake;
      });
    }
    return this.#chunks.shift();
  }

  readonly free = freeChunk;

  fail(reason: unknown): void {
    this.#failure ??= { reason };
    this.#wake?.();
  }

  close(): boolean {
    if (this.#ended) return false;
    this.fail(networkError(new Error('closed before its end'), this.#url));
    if (this.#response.complete) this.#response.removeAllListeners('data').resume();
    else this.#response.destroy();
    return !this.#response.complete;
  }
}
