// The proxy variables, read as curl reads them.
import { BlockList, isIP } from 'node:net';
import type { Environment } from '../../environment.js';
import { RangehaulError } from '../../errors.js';
import { isHttpUrl, isValidUrl, parseUrl, type Url } from '../url.js';

/** The proxy through which the URL is reached, if any. Throws if that cannot be used. */
export function proxyFor(url: Url, env: Environment): Url | undefined {
  const own = url.secure ? ['https_proxy', 'HTTPS_PROXY'] : ['http_proxy', 'HTTP_PROXY'];
  // Under CGI, HTTP_PROXY comes from a request's header.
  const names = [...own, 'all_proxy', 'ALL_PROXY'].filter((name) => name !== 'HTTP_PROXY' || !env.REQUEST_METHOD);
  const name = names.find((each) => env[each]?.trim());
  if (name === undefined || isExempt(url, env.no_proxy || env.NO_PROXY || '')) return undefined;
  const value = (env[name] as string).trim();
  const [, scheme] = /^([a-z][a-z\d+]*):\/\//i.exec(value) ?? [];
  if (scheme !== undefined && !isHttpUrl(value)) {
    const kind = /^socks/i.test(scheme) ? 'a SOCKS proxy' : `a proxy of the kind ${scheme}`;
    const remedy = `Name an HTTP proxy there, or put ${url.hostname} in no_proxy.`;
    throw new RangehaulError('unsupported', `${name} names ${kind}, which rangehaul does not support. ${remedy}`);
  }
  const address = scheme ? value : `http://${value.replace(/\/$/, '')}${/:\d+\/?$/.test(value) ? '' : ':1080'}`;
  if (isValidUrl(address)) return parseUrl(address);
  const shape = 'http://user:password@proxy.example.org:3128, with special characters percent-encoded';
  throw new RangehaulError('invalid_request', `${name} is not a proxy's address. Write it like ${shape}.`);
}

function isExempt({ hostname, port }: Url, list: string): boolean {
  const host = hostname.replace(/\.$/, '');
  return list
    .toLowerCase()
    .split(/[\s,]+/)
    .some((entry) => {
      const [, named = entry, onlyPort = port] = /^(\[.*\]|[^:]*):(\d+)$/.exec(entry) ?? [];
      const name = named.replace(/[[\]]/g, '').replace(/^\*?\.|\.$/g, '');
      if (entry === '*') return true;
      if (name === '' || Number(onlyPort) !== port) return false;
      return isIP(host) ? isWithin(host, name) : host === name || host.endsWith(`.${name}`);
    });
}

function isWithin(address: string, range: string): boolean {
  const [network = '', bits] = range.split('/');
  const [family, mostBits] = isIP(address) === 4 ? (['ipv4', 32] as const) : (['ipv6', 128] as const);
  if (isIP(network) !== isIP(address) || !/^\d+$/.test(bits ?? '0') || Number(bits) > mostBits) return false;
  const list = new BlockList();
  list.addSubnet(network, Number(bits ?? mostBits), family);
  return list.check(address, family);
}
