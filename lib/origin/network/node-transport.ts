import http from 'node:http';
import type { LookupFunction, Socket } from 'node:net';
import { RangehaulError } from '../../errors.js';
import { SECOND } from '../../units.js';
import type { Exchange, Headers, Transport } from '../transport.js';
import type { Url } from '../url.js';
import { createAgent, routeTo } from './agents.js';
import { networkError } from './errors.js';
import { freeChunk, isInReadBuffer } from './read-buffer.js';

const CONNECT_TIMEOUT_MS = 10 * SECOND;
/** Node's default of 250 ms gives up on a distant host's first address before it can answer. */
const NEXT_ADDRESS_MS = 2 * SECOND;
const MAX_HEADER_BYTES = 128 * 1024;
/** How many chunks may wait for the reader before the socket is paused. */
const QUEUED_CHUNKS = 4;

/** Decides where connections may go. Both parts refuse with `address_refused`. */
export interface AddressGuard {
  /** Called before each request. Node makes no look-up for a literal address, so that is judged here. */
  assertAllowed(url: Url): void;
  /** Resolves the name for the connection itself, so that the address judged is the address used. */
  lookup: LookupFunction;
}

interface NodeTransportOptions {
  /** The proxy's URL, if this URL's origin is reached through one. */
  proxyFor?: (url: Url) => string | undefined;
  /** PEM certificates to trust beside the usual ones. */
  extraCa?: string;
  guard?: AddressGuard;
}

export class NodeTransport implements Transport {
  readonly #options: NodeTransportOptions;
  /** One agent for each origin, so that a host's idle connections can be found and closed. */
  readonly #agents = new Map<string, Promise<http.Agent>>();
  readonly #proxies = new Map<string, string | undefined>();

  constructor(options: NodeTransportOptions = {}) {
    this.#options = options;
  }

  async get(
    url: Url,
    headers: Record<string, string>,
    { signal, fresh }: { signal: AbortSignal; fresh?: boolean },
  ): Promise<Exchange> {
    this.#options.guard?.assertAllowed(url);
    if (!this.#proxies.has(url.origin)) this.#proxies.set(url.origin, this.#options.proxyFor?.(url));
    const proxy = this.#proxies.get(url.origin);
    if (!this.#agents.has(url.origin)) this.#agents.set(url.origin, createAgent(url, proxy, this.#options.extraCa));
    const agent = await (this.#agents.get(url.origin) as Promise<http.Agent>);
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
    };
    return exchange(http.request(options), url, signal);
  }

  trim(host: string, keep: number): void {
    for (const scheme of ['http', 'https']) {
      this.#agents.get(`${scheme}://${host}`)?.then((agent) => closeIdle(agent, keep), ignore);
    }
  }

  close(): void {
    for (const agent of this.#agents.values()) agent.then((opened) => opened.destroy(), ignore);
    this.#agents.clear();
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

function exchange(request: http.ClientRequest, url: Url, signal: AbortSignal): Promise<Exchange> {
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
    request.on('error', (error) => fail(networkError(error, url)));
    request.once('socket', (socket) => {
      if (!socket.connecting) return;
      const timedOut = (): void => void request.destroy(Object.assign(new Error(), { code: 'ETIMEDOUT' }));
      const timer = setTimeout(timedOut, CONNECT_TIMEOUT_MS);
      const stop = (): void => clearTimeout(timer);
      socket.once(url.secure ? 'secureConnect' : 'connect', stop).once('close', stop);
    });
    request.once('response', (response) => {
      const answer = new NodeExchange(response, url);
      fail = (reason) => answer.fail(reason);
      resolve(answer);
    });
    request.end();
  });
}

/** Hands over each chunk as the parser made it; a stream's own iterator would copy them together first. */
class NodeExchange implements Exchange {
  readonly status: number;
  readonly headers: Headers;
  readonly cookies: string[];
  readonly #response: http.IncomingMessage;
  readonly #url: Url;
  readonly #chunks: Uint8Array[] = [];
  #ended = false;
  #failure: { reason: unknown } | undefined;
  #wake: (() => void) | undefined;

  constructor(response: http.IncomingMessage, url: Url) {
    const { 'set-cookie': cookies = [], ...headers } = response.headers;
    this.status = response.statusCode ?? 0;
    this.headers = headers as Headers;
    this.cookies = cookies;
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
