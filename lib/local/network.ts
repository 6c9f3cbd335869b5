// How one machine reaches origins: its proxies, certificates and credentials.

import { readFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { getProxyForUrl } from 'proxy-from-env';
import { systemClock } from '../clock.js';
import { LedgerHostBudget } from '../engine/host-budget.js';
import type { Environment } from '../environment.js';
import { invalidField, systemCode } from '../errors.js';
import { DEFAULT_CONNECTIONS } from '../job/request.js';
import { Rows } from '../job/rows.js';
import { type CredentialSource, namesHost } from '../origin/credentials.js';
import { netrcCredentials } from '../origin/netrc.js';
import { NodeTransport } from '../origin/network/node-transport.js';
import { Session, type SessionOptions } from '../origin/session.js';
import { decodeText } from '../text.js';
import { MemoryTable } from './memory-table.js';

/** Gives a host's headers. It is called once, and again with `refresh` when the host answers 401. */
export type CredentialFunction = (options: {
  refresh: boolean;
}) => Record<string, string> | Promise<Record<string, string>>;

export interface NetworkOptions {
  /** By host name, or `host:port`. Each function's headers go to that host alone. */
  credentials?: Record<string, CredentialFunction>;
  /** Certificates to trust beside the usual ones: PEM text, or the path of a PEM file. */
  ca?: string;
}

export interface Network {
  transport: NodeTransport;
  credentials: CredentialSource;
}

export function localNetwork(options: NetworkOptions, env: Environment): Network {
  const netrcPath = env.NETRC ?? join(homedir(), process.platform === 'win32' ? '_netrc' : '.netrc');
  const netrc = netrcCredentials(() => readFile(netrcPath).catch(() => Buffer.alloc(0)));
  return {
    transport: new NodeTransport({
      proxyFor: (url) => getProxyForUrl(url.href) || undefined,
      extraCa: options.ca === undefined ? undefined : readCa(options.ca),
    }),
    async credentials(url, how) {
      const [, given] = Object.entries(options.credentials ?? {}).find(([host]) => namesHost(host, url)) ?? [];
      return given ? given(how) : netrc(url, how);
    },
  };
}

function readCa(ca: string): string {
  const refuse = (problem: string): never => {
    throw invalidField('ca', problem);
  };
  const isPem = (text: string): boolean => text.includes('-----BEGIN CERTIFICATE-----');
  if (isPem(ca)) return ca;
  let text = '';
  try {
    text = decodeText(readFileSync(ca));
  } catch (error) {
    refuse(`${ca} cannot be read (${systemCode(error)}). Give the path of a PEM file.`);
  }
  return isPem(text) ? text : refuse(`${ca} holds no PEM certificate. Convert it with openssl x509.`);
}

/** A session for reading outside any job. Close it to let the process end. */
export function standaloneSession(
  options: NetworkOptions & Partial<Pick<SessionOptions, 'connections' | 'home' | 'trustHosts'>>,
  env: Environment,
): { session: Session; close(): Promise<void> } {
  const { connections = DEFAULT_CONNECTIONS, home, trustHosts } = options;
  const { transport, credentials } = localNetwork(options, env);
  const clock = systemClock;
  const budget = new LedgerHostBudget({ rows: new Rows(new MemoryTable(), clock), clock, transport });
  return {
    session: new Session({ clock, transport, budget, credentials, connections, home, trustHosts }),
    async close() {
      await budget.settle();
      transport.close();
    },
  };
}
