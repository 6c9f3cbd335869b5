import { promises as dns, type LookupAddress, type LookupOptions } from 'node:dns';
import { isIP } from 'node:net';
import { domainToASCII } from 'node:url';
import ipaddr from 'ipaddr.js';
import { RangehaulError } from '../../errors.js';
import { printable } from '../../text.js';
import type { AddressGuard } from './node-transport.js';

/** An entry is a host name, `*.` and a domain, an address or a CIDR range. A connection must pass both lists. */
interface AddressPolicy {
  /** May be reached although it is not public. */
  allow?: readonly string[];
  /** If given, nothing else may be reached. */
  only?: readonly string[];
}

type Resolver = (hostname: string, options: LookupOptions) => Promise<LookupAddress[]>;

type Address = ipaddr.IPv4 | ipaddr.IPv6;
type Range = [Address, number];

const GLOBAL_UNICAST = ipaddr.parseCIDR('2000::/3');
const NAT64 = ipaddr.parseCIDR('64:ff9b::/96');
const SIX_TO_FOUR = ipaddr.parseCIDR('2002::/16');

const systemResolver: Resolver = (hostname, options) => dns.lookup(hostname, { ...options, all: true });

/** Lets connections go only to public addresses, or as the policy says. Throws if an entry is malformed. */
export function createAddressGuard(policy: AddressPolicy, resolve: Resolver = systemResolver): AddressGuard {
  const allow = new HostList(policy.allow ?? []);
  const only = policy.only && new HostList(policy.only);

  const objection = (hostname: string, text: string): RangehaulError | undefined => {
    const address = ipaddr.process(text.replace(/%.*/, ''));
    if (only && !only.has(hostname, address)) return notListed(hostname);
    return isPublic(address) || allow.has(hostname, address) ? undefined : notPublic(hostname);
  };

  const permittedAddresses = async (hostname: string, options: LookupOptions): Promise<LookupAddress[]> => {
    const found = await resolve(hostname, options);
    const objections = found.map(({ address }) => objection(hostname, address));
    const permitted = found.filter((_, index) => !objections[index]);
    if (permitted.length === 0) throw objections[0] ?? notPublic(hostname);
    return permitted;
  };

  return {
    assertAllowed({ hostname }) {
      // A name that no address could bring onto the list is not even looked up.
      if (!isIP(hostname) && only && !only.hasRanges && !only.names(hostname)) throw notListed(hostname);
      const refusal = isIP(hostname) ? objection(hostname, hostname) : undefined;
      if (refusal) throw refusal;
    },
    lookup(hostname, options, callback) {
      permittedAddresses(hostname, options).then(
        (addresses) => {
          const [{ address, family }] = addresses as [LookupAddress];
          if (options.all) callback(null, addresses);
          else callback(null, address, family);
        },
        (error: Error) => callback(error, ''),
      );
    },
  };
}

function isPublic(address: Address): boolean {
  if (address.kind() === 'ipv4') return address.range() === 'unicast';
  // A gateway passes these on to the IPv4 address inside.
  const inner = contains(NAT64, address) ? 12 : contains(SIX_TO_FOUR, address) ? 2 : undefined;
  if (inner !== undefined) return isPublic(ipaddr.fromByteArray(address.toByteArray().slice(inner, inner + 4)));
  return contains(GLOBAL_UNICAST, address) && address.range() === 'unicast';
}

function contains([network, bits]: Range, address: Address): boolean {
  return network.kind() === address.kind() && address.match(network, bits);
}

class HostList {
  readonly #names: string[] = [];
  readonly #ranges: Range[] = [];

  constructor(entries: readonly string[]) {
    for (const entry of entries) {
      const [text = '', bits] = entry.split('/');
      const isWildcard = entry.startsWith('*.');
      const name = domainToASCII(entry.slice(isWildcard ? 2 : 0)).replace(/\.$/, '');
      if (isIP(text) && (bits === undefined || ipaddr.isValidCIDR(entry))) this.#ranges.push(toRange(text, bits));
      else if (/^[\w.-]+$/.test(name) && !/[/:?#\\]/.test(entry) && !isIP(name)) {
        this.#names.push(isWildcard ? `.${name}` : name);
      } else {
        const problem = 'is not a host or a range. Write it like example.org, *.example.org or 10.0.0.0/8.';
        throw new RangehaulError('invalid_request', `"${printable(entry)}" ${problem}`);
      }
    }
  }

  get hasRanges(): boolean {
    return this.#ranges.length > 0;
  }

  names(hostname: string): boolean {
    const name = hostname.toLowerCase().replace(/\.$/, '');
    return this.#names.some((entry) => (entry.startsWith('.') ? name.endsWith(entry) : name === entry));
  }

  has(hostname: string, address: Address): boolean {
    return this.names(hostname) || this.#ranges.some((range) => contains(range, address));
  }
}

function toRange(text: string, bits: string | undefined): Range {
  if (bits !== undefined) return [ipaddr.parse(text), Number(bits)];
  const address = ipaddr.process(text);
  return [address, 8 * address.toByteArray().length];
}

function notPublic(hostname: string): RangehaulError {
  const remedy = 'Whoever deploys the stack can allow this host or its range.';
  return new RangehaulError('address_refused', `${hostname} is not at a public address. ${remedy}`);
}

function notListed(hostname: string): RangehaulError {
  const remedy = 'Whoever deploys the stack can add it.';
  return new RangehaulError(
    'address_refused',
    `${hostname} is not among the hosts that may be fetched from. ${remedy}`,
  );
}
