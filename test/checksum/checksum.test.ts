import { spawnSync } from 'node:child_process';
import { crc32 } from 'node:zlib';
import fc from 'fast-check';
import { afterAll, describe, expect, it } from 'vitest';
import { parseChecksum } from '../../lib/checksum/checksum.js';
import { combineCrc32 } from '../../lib/checksum/combine.js';
import { inlineHashing } from '../../lib/checksum/hashing.js';
import { ThreadedHashing } from '../../lib/checksum/threaded-hashing.js';
import { content, digest, MiB } from '../support/bytes.js';

describe('parseChecksum', () => {
  it.for(['md5', 'sha1', 'sha256', 'sha512'])('reads %s in hex of either case, and in base64', (algorithm) => {
    const hex = digest(algorithm, 'x');
    for (const value of [
      hex,
      hex.toUpperCase(),
      digest(algorithm, 'x', 'base64'),
      digest(algorithm, 'x', 'base64url'),
    ]) {
      expect(parseChecksum(` ${algorithm.toUpperCase().replace(/(?<=SHA)/, '-')}:${value}\n`)).toBe(
        `${algorithm}:${hex}`,
      );
    }
  });

  it('reads a CRC', () =>
    expect(['crc32:CBF43926', 'crc32c=4waSgw=='].map(parseChecksum)).toEqual(['crc32:cbf43926', 'crc32c:e3069283']));

  it.for(['', 'sha256', 'sha3:00', `sha256:${'a'.repeat(63)}`, `sha256:${'a'.repeat(43)}`, `md5:${'g'.repeat(32)}`])(
    'refuses "%s"',
    (text) => {
      expect(() => parseChecksum(text)).toThrow(expect.objectContaining({ code: 'invalid_request' }));
    },
  );
});

describe('combineCrc32', () => {
  it('gives the CRC of the whole, however it is cut', () => {
    fc.assert(
      fc.property(fc.array(fc.uint8Array({ maxLength: 300 })), (pieces) => {
        const combined = combineCrc32(pieces.map((bytes) => ({ crc32: crc32(bytes), sizeBytes: bytes.length })));
        expect(combined).toBe(crc32(Buffer.concat(pieces)));
      }),
      { seed: 1, numRuns: 500 },
    );
  });

  it('shifts past 2³² bytes as it does by many smaller steps', () => {
    const head = { crc32: 0xdeadbeef, sizeBytes: 4 };
    const steps = Array(5).fill({ crc32: 0, sizeBytes: 2 ** 30 });
    expect(combineCrc32([head, { crc32: 0, sizeBytes: 5 * 2 ** 30 }])).toBe(combineCrc32([head, ...steps]));
    expect(combineCrc32([head, ...steps])).not.toBe(combineCrc32([head, steps[0]]));
  });
});

const threaded = new ThreadedHashing('./dist/hash-thread.js');
afterAll(() => threaded.close());

it('keeps the process alive until its thread has closed, though an answer comes meanwhile', () => {
  const script = `
    import { ThreadedHashing } from './lib/checksum/threaded-hashing.ts';
    const hashing = new ThreadedHashing('./dist/hash-thread.js');
    (await hashing.start({ algorithm: 'sha256' })).discard();
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 50);
    await hashing.close();`;
  expect(spawnSync(process.execPath, ['--import', 'tsx', '--input-type=module', '-e', script]).status).toBe(0);
});

describe.each([
  ['inline', inlineHashing],
  ['on a thread', threaded],
])('a digest %s', (_, hashing) => {
  const CHECK = Buffer.from('123456789');
  it.for([
    ...['md5', 'sha1', 'sha256', 'sha512'].map((algorithm) => [algorithm, digest(algorithm, CHECK)]),
    ['crc32', 'cbf43926'],
    ['crc32c', 'e3069283'],
    ['crc64nvme', 'ae8b14860a799888'],
    ['git-sha1', digest('sha1', 'blob 9\u0000123456789')],
  ])('gives the same %s whole, and through a saved state', async ([algorithm, hex]) => {
    const options = { algorithm, sizeBytes: algorithm === 'git-sha1' ? 9 : undefined };
    const whole = await hashing.start(options);
    await whole.update(CHECK);
    const first = await hashing.start({ ...options, savable: true });
    await first.update(CHECK.subarray(0, 4));
    const second = await hashing.start({ ...options, savable: true, state: await first.save() });
    await second.update(CHECK.subarray(4));
    expect([await whole.finish(), await second.finish()]).toEqual(Array(2).fill(`${algorithm}:${hex}`));
  });

  it('saves the same state for the same part, whether it ran on or was loaded', async () => {
    const [one, two] = [content(MiB + 3, 1), content(MiB + 70, 2)];
    const ran = await hashing.start({ algorithm: 'sha256', savable: true });
    await ran.update(one);
    const loaded = await hashing.start({ algorithm: 'sha256', savable: true, state: await ran.save() });
    await Promise.all([ran.update(two), loaded.update(two)]);
    expect(await loaded.save()).toBe(await ran.save());
  });

  it('refuses a state from another build of the library', async () => {
    const state = Buffer.alloc(108, 1).toString('base64');
    await expect(hashing.start({ algorithm: 'sha256', savable: true, state })).rejects.toMatchObject({
      code: 'newer_format',
    });
  });
});
