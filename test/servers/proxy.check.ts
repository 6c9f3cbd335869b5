import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { content, fingerprint, MiB } from '../support/bytes.js';
import { selfSigned } from '../support/certificate.js';
import { hauled, testOrigin } from '../support/hauling.js';
import { startOrigin } from '../support/origin.js';
import { scratchDir, until } from '../support/scratch.js';

const FILE = content(16 * MiB + 1);

afterEach(() => vi.unstubAllEnvs());

/** Runs tinyproxy on a free port of loopback for one test. It wants a login, and refuses to go to 127.0.0.2. */
async function startTinyproxy() {
  const dir = scratchDir();
  const { host, close } = await startOrigin({});
  close();
  writeFileSync(join(dir, 'denied'), '127.0.0.2\n');
  const config = `Listen 127.0.0.1\nPort ${host.split(':')[1]}\nBasicAuth ann hush\nFilter "${dir}/denied"\nLogFile "${dir}/log"\n`;
  writeFileSync(join(dir, 'config'), config);
  writeFileSync(join(dir, 'log'), '');
  const child = spawn('tinyproxy', ['-d', '-c', join(dir, 'config')], { stdio: ['ignore', 'ignore', 'inherit'] });
  await once(child, 'spawn');
  const ended = once(child, 'close');
  onTestFinished(() => child.kill('SIGKILL') && ended);
  const log = () => readFileSync(join(dir, 'log'), 'utf8');
  await until(() => log().includes('Accepting connections'));
  return { host, log };
}

describe.for([
  ['http', 'GET http://'],
  ['https', 'CONNECT '],
])('through tinyproxy, over %s', ([scheme, asked]) => {
  async function setUp(login, host) {
    const tls = scheme === 'https' ? selfSigned(scratchDir()) : undefined;
    const [origin, proxy] = [await testOrigin({ '/a.bin': FILE }, { tls, host }), await startTinyproxy()];
    vi.stubEnv(`${scheme}_proxy`, `${login}@${proxy.host}`);
    return { origin, proxy, ...(await hauled({ url: `${origin.url}/a.bin`, partSize: '5MiB' }, { ca: tls?.cert })) };
  }

  test('a file arrives in ranges, and the origin never sees the login', async () => {
    const { origin, proxy, stored } = await setUp('ann:hush');
    expect(stored).toBe(fingerprint(FILE));
    expect(proxy.log()).toContain(asked + origin.host);
    expect(origin.log.filter(({ range }) => range?.start > 0).length).toBeGreaterThan(2);
    expect(origin.log.filter(({ headers }) => headers['proxy-authorization'])).toEqual([]);
  });

  test.for([
    ['a wrong password', 'ann:typo', undefined, 'unauthorized'],
    ['a host that is not allowed', 'ann:hush', '127.0.0.2', 'refused'],
  ])("%s is the proxy's refusal", async ([, login, host, code]) => {
    const { origin, proxy, job } = await setUp(login, host);
    expect(job.error).toEqual({ code, message: expect.stringMatching(`^The proxy ${proxy.host} answered`) });
    expect(origin.log).toEqual([]);
  });
});
