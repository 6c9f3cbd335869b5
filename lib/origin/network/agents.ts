// For the AWS SDK and the stack's API, which speak through Node's own HTTP client.
import http from 'node:http';
import https from 'node:https';
import type { Duplex } from 'node:stream';
import tls from 'node:tls';
import { Scope } from '../../signals.js';
import { SECOND } from '../../units.js';
import type { Url } from '../url.js';
import { routeTo } from './route.js';
import { type TlsSettings, tlsOptions } from './tls-settings.js';
import { type Tunnel, tunnelThrough } from './tunnel.js';

const POOLING = { keepAlive: true, maxFreeSockets: 1024, timeout: 15 * SECOND };

export async function createAgent(url: Url, proxy: Url | undefined, { ca }: TlsSettings): Promise<http.Agent> {
  if (routeTo(url, proxy).protocol === 'http:') return new http.Agent(POOLING);
  const options = { ...POOLING, ...(await tlsOptions({ ca }, url)) };
  return proxy && url.secure ? new TunnelAgent(await tunnelThrough(proxy, ca), options) : new https.Agent(options);
}

class TunnelAgent extends https.Agent {
  readonly #tunnel: Tunnel;
  readonly #destroyed = new Scope();

  constructor(tunnel: Tunnel, options: https.AgentOptions) {
    super(options);
    this.#tunnel = tunnel;
  }

  override createConnection(
    options: https.RequestOptions,
    done?: (error: Error | null, socket: Duplex) => void,
  ): undefined {
    this.#tunnel({ hostname: options.host ?? '', port: Number(options.port) }, this.#destroyed.signal).then(
      (socket) => done?.(null, tls.connect({ ...(options as tls.ConnectionOptions), socket })),
      (error: Error) => done?.(error, undefined as never),
    );
    return undefined;
  }

  override destroy(): void {
    this.#destroyed.abort();
    super.destroy();
  }
}
