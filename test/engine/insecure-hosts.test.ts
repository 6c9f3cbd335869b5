import { expect, test } from 'vitest';
import { assertMayBeInsecure } from '../../lib/engine/insecure-hosts.js';

test('a stack refuses an insecure request for a host that its deployer has not named', () => {
  const check = (request, hosts) => () => assertMayBeInsecure({ insecure: true, ...request }, hosts);
  expect(check({ url: 'https://a.example/f' }, ['a.example'])).not.toThrow();
  expect(check({ url: 'https://a.example/f', insecure: false }, [])).not.toThrow();
  expect(check({ source: 's3://bucket/list' }, ['a.example'])).not.toThrow();
  expect(check({ source: 's3://bucket/list' }, [])).toThrow('insecureHosts');
  expect(check({ files: [{ url: 'https://b.example/f' }] }, ['a.example'])).toThrow('insecureHosts');
});
