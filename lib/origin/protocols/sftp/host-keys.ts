// Which keys a server may have: by a fingerprint that was given, or by known_hosts as OpenSSH reads it.
import { createHmac, hash } from 'node:crypto';
import type { Url } from '../../url.js';

export interface HostKey {
  /** Such as `ssh-ed25519`. */
  type: string;
  /** As `ssh-keygen -l` prints it. */
  fingerprint: string;
}

export function hostKeyOf(blob: Buffer): HostKey {
  const type = blob.length < 4 ? '' : blob.toString('latin1', 4, 4 + blob.readUInt32BE(0));
  return { type, fingerprint: `SHA256:${hash('sha256', blob, 'base64').replace(/=+$/, '')}` };
}

export function knownKeys(knownHosts: string, { hostname, port }: Url): { trusted: HostKey[]; revoked: HostKey[] } {
  const name = port === 22 ? hostname : `[${hostname}]:${port}`;
  const found = { trusted: [] as HostKey[], revoked: [] as HostKey[] };
  for (const line of knownHosts.split('\n')) {
    const [, marker, hosts, key] = /^\s*(?:@(\S+)\s+)?([^\s#@]\S*)\s+\S+\s+(\S+)/.exec(line) ?? [];
    if (!hosts || !key || (marker && marker !== 'revoked') || !matches(hosts, name)) continue;
    found[marker ? 'revoked' : 'trusted'].push(hostKeyOf(Buffer.from(key, 'base64')));
  }
  return found;
}

function matches(hosts: string, name: string): boolean {
  const [, salt, digest] = /^\|1\|([^|]+)\|(.+)$/.exec(hosts) ?? [];
  if (salt) return createHmac('sha1', Buffer.from(salt, 'base64')).update(name).digest('base64') === digest;
  const fits = (pattern: string): boolean => {
    const source = pattern
      .replace(/[^\w*?]/g, '\\$&')
      .replace(/\*+/g, '.*')
      .replaceAll('?', '.');
    return new RegExp(`^${source}$`, 'i').test(name);
  };
  const fitting = hosts.split(',').filter((pattern) => fits(pattern.replace(/^!/, '')));
  return fitting.length > 0 && !fitting.some((pattern) => pattern.startsWith('!'));
}
