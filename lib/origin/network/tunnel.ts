import http from 'node:http';
import https from 'node:https';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import tls from 'node:tls';
import { RangehaulError } from '../../errors.js';
import { formatDuration, SECOND } from '../../units.js';
import type { Url } from '../url.js';
import { networkError, proxyRefusal } from './errors.js';

/** The proxy has to reach the host before it answers. */
const TUNNEL_TIMEOUT_MS = 30 * SECOND;

/** Reaches https hosts through a proxy's CONNECT. What goes wrong before the tunnel stands is the proxy's fault. */
export class TunnelAgent extends https.Agent {
  readonly #proxy: Url;
  readonly #toProxy: https.RequestOptions;
  readonly #opening = new Set<http.ClientRequest>();

  /** @param toProxy The login and the trust for the proxy itself. */
  constructor(proxy: Url, toProxy: https.RequestOptions, options: https.AgentOptions) {
    super(options);
    this.#proxy = proxy;
    this.#toProxy = toProxy;
  }

  override createConnection(
    options: https.RequestOptions,
    done?: (error: Error | null, socket: Duplex) => void,
  ): undefined {
    const host = options.host ?? '';
    this.#open(`${host.includes(':') ? `[${host}]` : host}:${options.port}`).then(
      (socket) => done?.(null, tls.connect({ ...(options as tls.ConnectionOptions), socket })),
      (error: Error) => done?.(error, undefined as never),
    );
    return undefined;
  }

  override destroy(): void {
    for (const request of this.#opening) request.destroy();
    super.destroy();
  }

  #open(authority: string): Promise<Socket> {
    const proxy = this.#proxy;
    return new Promise((resolve, reject) => {
      const request = (proxy.secure ? https : http).request({
        ...this.#toProxy,
        method: 'CONNECT',
        host: proxy.hostname,
        port: proxy.port,
        servername: /[^\d.]/.test(proxy.hostname) && !proxy.hostname.includes(':') ? proxy.hostname : '',
        path: authority,
        headers: { host: authority, connection: 'keep-alive', ...this.#toProxy.headers },
        agent: false,
        insecureHTTPParser: true,
      } as https.RequestOptions);
      const silence = `The proxy ${proxy.host} opened no tunnel to ${authority} in ${formatDuration(TUNNEL_TIMEOUT_MS)}.`;
      const timer = setTimeout(() => request.destroy(new RangehaulError('network', silence)), TUNNEL_TIMEOUT_MS);
      this.#opening.add(request);
      request.once('close', () => {
        clearTimeout(timer);
        this.#opening.delete(request);
      });
      request.on('error', (error) => reject(networkError(error, proxy, { isProxy: true })));
      request.once('connect', ({ statusCode = 0, headers }, socket) => {
        if (statusCode >= 200 && statusCode < 300) return resolve(socket);
        socket.destroy();
        reject(proxyRefusal(proxy, authority, statusCode, headers['proxy-authenticate']));
      });
      request.end();
    });
  }
}
