import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { promisify } from 'node:util';
import fc from 'fast-check';
import { describe, expect, it, vi } from 'vitest';
import { savableDigest, savableSpeed, wasmDigest } from '../../lib/checksum/savable.js';
import { decodeState, encodeState, isSameState } from '../../lib/checksum/saved-state.js';
import { content } from '../support/bytes.js';

const HASHES = ['md5', 'sha1', 'sha256', 'sha512'];

async function stateAfter(start, algorithm, bytes, state?) {
  const digest = await start({ algorithm, state });
  await digest.update(bytes);
  return digest.save();
}

describe.each(HASHES)('a savable %s', (algorithm) => {
  it.runIf(process.platform === 'linux')('is native', async () => {
    expect(await savableSpeed(algorithm)).toMatchObject({ kind: 'native' });
  });

  it('passes between OpenSSL and hash-wasm at any byte', async () => {
    const turns = fc.array(
      fc.tuple(fc.constantFrom(savableDigest, wasmDigest), fc.uint8Array({ maxLength: 300, size: 'max' })),
    );
    const property = fc.asyncProperty(turns, fc.constantFrom(savableDigest, wasmDigest), async (pieces, last) => {
      let state: string;
      for (const [start, bytes] of pieces) state = await stateAfter(start, algorithm, bytes, state);
      const whole = createHash(algorithm).update(Buffer.concat(pieces.map(([, bytes]) => bytes)));
      expect(await (await last({ algorithm, state })).finish()).toBe(`${algorithm}:${whole.digest('hex')}`);
    });
    await fc.assert(property, { seed: 1, numRuns: 40 });
  });

  it.for([2 ** 29, 2 ** 32, 5 * 2 ** 40])('counts past %d bytes as hash-wasm does', async (edge) => {
    const { chain } = decodeState(algorithm, await stateAfter(wasmDigest, algorithm, content(128)));
    const state = encodeState(algorithm, { chain, sizeBytes: edge - 125, tail: content(3) });
    const digests = await Promise.all([savableDigest, wasmDigest].map((start) => start({ algorithm, state })));
    for (const digest of digests) await digest.update(content(300));
    for (const digest of digests) expect(decodeState(algorithm, await digest.save()).sizeBytes).toBe(edge + 175);
    expect(await digests[0].finish()).toBe(await digests[1].finish());
  });

  it('has the same state in both for the same bytes, and only for those', async () => {
    const states = (seed) =>
      Promise.all(
        [savableDigest, wasmDigest].map(async (start) =>
          stateAfter(start, algorithm, content(200, seed), await stateAfter(start, algorithm, content(60))),
        ),
      );
    const [[native, wasm], [other]] = [await states(1), await states(2)];
    expect([isSameState(native, wasm), isSameState(other, wasm)]).toEqual([true, false]);
  });
});

it('refuses the state of another algorithm', async () => {
  const state = await stateAfter(wasmDigest, 'sha1', content(10));
  await expect(savableDigest({ algorithm: 'sha256', state })).rejects.toMatchObject({ code: 'newer_format' });
});

it.for([
  ['koffi is not installed', () => Promise.reject(new Error('Cannot find package'))],
  ['the functions give wrong answers', () => ({ default: { load: () => ({ func: () => () => 1 }) } })],
])('falls back to hash-wasm when %s', async ([, koffi], { onTestFinished }) => {
  vi.resetModules();
  vi.doMock('koffi', koffi);
  onTestFinished(() => void vi.doUnmock('koffi'));
  const fresh = await import('../../lib/checksum/savable.js');
  expect(await fresh.savableSpeed('sha256')).toMatchObject({ kind: 'wasm' });
  expect(await (await fresh.savableDigest({ algorithm: 'sha256' })).finish()).toBe(
    `sha256:${createHash('sha256').digest('hex')}`,
  );
});

describe("the functions' bundle", () => {
  it('has one native binary, for arm64 Linux', () => {
    const binaries = readdirSync('dist/functions').filter((name) => name.endsWith('.node'));
    const heads = binaries.map((name) => readFileSync(`dist/functions/${name}`));
    const AARCH64 = 183;
    expect(heads.map((elf) => [elf.toString('latin1', 1, 4), elf.readUInt16LE(18)])).toEqual([['ELF', AARCH64]]);
  });

  it('falls back where no add-on can be loaded', async () => {
    const args = ['--no-addons', 'scripts/check-bundle.mjs', 'dist/functions', 'wasm'];
    expect((await promisify(execFile)(process.execPath, args)).stdout).toContain('sha512: wasm');
  });
});
