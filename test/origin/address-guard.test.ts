import { isIP } from 'node:net';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { createAddressGuard } from '../../lib/origin/network/address-guard.js';
import { NodeTransport } from '../../lib/origin/network/node-transport.js';
import { parseUrl } from '../../lib/origin/url.js';
import { startOrigin } from '../support/origin.js';

const resolvingTo = (...addresses) =>
  vi.fn(async () => addresses.map((address) => ({ address, family: isIP(address) })));

/** Asks the guard as a connection would, and opens none. Gives the addresses that it lets through, or its code. */
async function verdict(policy, host, ...addresses) {
  const guard = createAddressGuard(policy, resolvingTo(...addresses));
  const url = parseUrl(`http://${isIP(host) === 6 ? `[${host}]` : host}/`);
  try {
    guard.assertAllowed(url);
  } catch (error) {
    return error.code;
  }
  if (isIP(url.hostname)) return [host];
  return new Promise((resolve) => {
    guard.lookup(url.hostname, { all: true }, (error, found) =>
      resolve(error?.code ?? found.map((each) => each.address)),
    );
  });
}

const REFUSED = 'address_refused';
const PUBLIC = '93.184.216.34';

describe('as a function', () => {
  it.each([
    ...['0.0.0.0', '10.1.2.3', '100.64.0.1', '127.0.0.2', '169.254.1.1', '172.31.0.1', '192.168.0.1', '192.0.0.8'],
    ...['198.18.0.1', '203.0.113.1', '224.0.0.1', '240.0.0.1', '255.255.255.255'],
    ...['::', '::1', 'fe80::1', 'fec0::1', 'fd00::1', 'ff02::1', '2001:db8::1', '2001::1', '100::1', '::a00:1'],
    ...['::ffff:10.0.0.1', '::ffff:0:a00:1', '64:ff9b::a00:1', '64:ff9b:1::5db8:d822', '2002:a00:1::1'],
  ])('refuses %s, as a literal and behind a name', async (address) => {
    expect([await verdict({}, address), await verdict({}, 'a.test', address)]).toEqual([REFUSED, REFUSED]);
  });

  it.each([PUBLIC, '172.32.0.1', '2606:2800:220:1::1', `::ffff:${PUBLIC}`, '64:ff9b::5db8:d822', '2002:5db8:d822::1'])(
    'passes %s',
    async (address) => {
      expect([await verdict({}, address), await verdict({}, 'a.test', address)]).toEqual([[address], [address]]);
    },
  );

  it.each(['2130706433', '0x7f.1', '0177.0.0.1', '127.1'])('sees through the spelling %s', async (host) => {
    expect(await verdict({}, host, PUBLIC)).toBe(REFUSED);
  });

  it('keeps only the public addresses of a name that has both kinds', async () => {
    expect(await verdict({}, 'a.test', '10.0.0.1', PUBLIC, 'fe80::1%eth0')).toEqual([PUBLIC]);
  });

  it('allows named hosts and ranges, and no others', async () => {
    const policy = { allow: ['Files.Corp', '*.lab.corp', '10.1.0.0/16', 'fd00::7'] };
    for (const host of ['files.corp', 'files.corp.', 'a.b.lab.corp']) {
      expect(await verdict(policy, host, '192.168.0.1')).toEqual(['192.168.0.1']);
    }
    for (const host of ['a.files.corp', 'lab.corp', 'xlab.corp']) {
      expect(await verdict(policy, host, '192.168.0.1')).toBe(REFUSED);
    }
    const found = await verdict(policy, 'a.test', '10.2.0.1', '::ffff:10.1.0.1', 'fd00::7', 'fd00::8');
    expect(found).toEqual(['::ffff:10.1.0.1', 'fd00::7']);
  });

  it('restricts to a list, which by itself opens no private address', async () => {
    const policy = { only: ['a.test', '93.184.0.0/16'] };
    expect(await verdict(policy, 'a.test', '8.8.8.8')).toEqual(['8.8.8.8']);
    expect(await verdict(policy, 'b.test', '8.8.8.8', PUBLIC)).toEqual([PUBLIC]);
    expect(await verdict(policy, '8.8.8.8')).toBe(REFUSED);
    expect(await verdict(policy, 'a.test', '10.0.0.1')).toBe(REFUSED);
    expect(await verdict({ only: [] }, 'a.test', PUBLIC)).toBe(REFUSED);
  });

  it.each(['', '*', 'https://a.test', 'a.test:80', 'a.test/8', '10.0.0.0/33', '10.0.0.0/', '10.1', 'a b'])(
    'refuses the entry %j',
    (entry) => expect(() => createAddressGuard({ allow: [entry] })).toThrow('is not a host or a range'),
  );
});

describe('on a connection', () => {
  async function open(policy) {
    const origin = await startOrigin({ '/a': 'hello' });
    const resolve = resolvingTo('127.0.0.1');
    const transport = new NodeTransport({ guard: createAddressGuard(policy, resolve) });
    onTestFinished(() => {
      transport.close();
      origin.close();
    });
    const signal = new AbortController().signal;
    const get = (host) => transport.get(parseUrl(`${origin.url.replace('127.0.0.1', host)}/a`), {}, { signal });
    return { origin, resolve, get };
  }

  it('sends nothing to a server that is not public', async () => {
    const { origin, get } = await open({});
    for (const host of ['127.0.0.1', 'a.test', '[::ffff:127.0.0.1]']) {
      await expect(get(host)).rejects.toMatchObject({ code: REFUSED });
    }
    expect(origin.stats.requests).toBe(0);
  });

  it('connects to the address that it judged, with no second look-up', async () => {
    const { resolve, get } = await open({ allow: ['a.test'] });
    expect((await get('a.test')).status).toBe(200);
    expect(resolve).toHaveBeenCalledTimes(1);
  });
});
