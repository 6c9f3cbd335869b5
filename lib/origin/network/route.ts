import type { Url } from '../url.js';

interface Route {
  protocol: string;
  host: string;
  port: number;
  path: string;
  headers?: Record<string, string>;
}

/** Plain HTTP is sent to a proxy with the whole URL as its target. HTTPS is tunnelled instead. */
export function routeTo(url: Url, proxy: Url | undefined): Route {
  const via = url.secure ? undefined : proxy;
  const { secure, hostname, port } = via ?? url;
  return {
    protocol: secure ? 'https:' : 'http:',
    host: hostname,
    port,
    path: via ? url.href : url.target,
    headers: via && loginAt(via),
  };
}

export function loginAt({ login }: Url): Record<string, string> | undefined {
  return login ? { 'proxy-authorization': basicAuthorization(login) } : undefined;
}

export function basicAuthorization(login: string): string {
  return `Basic ${Buffer.from(login).toString('base64')}`;
}
