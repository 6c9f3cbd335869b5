import { describe, expect, it } from 'vitest';
import { content, digest, fingerprint, MiB } from '../support/bytes.js';
import { hauled, testOrigin } from '../support/hauling.js';

const PART = 5 * MiB;
const FILE = content(8 * PART);
const RIGHT = fingerprint(FILE);
const SHA256 = digest('sha256', FILE);

async function get(serve, request = {}, path = '/a.bin') {
  const origin = await testOrigin(serve);
  return { origin, ...(await hauled({ url: origin.url + path, partSize: PART, ...request })) };
}

/** Where the requests for more than a byte start, in parts. On a busy machine the probe's reply may be asked for again. */
const starts = ({ log }) =>
  [...new Set(log.flatMap(({ range }) => (range?.end > range?.start ? range.start / PART : [])))].sort((a, b) => a - b);

describe('a request', () => {
  it('carries a run of parts', async () => {
    const { origin, stored } = await get((x) => x.send(FILE, { rate: 60 * MiB }), { connections: 2 });
    expect([stored, starts(origin).slice(0, 2)]).toEqual([RIGHT, [0, 4]]);
    expect(origin.log.find(({ range }) => range.start === 4 * PART).range.end).toBe(FILE.length - 1);
    expect(starts(origin)).not.toContain(1);
  });

  it('is cut short by a connection that has nothing left to do', async () => {
    const serve = (x) => x.send(FILE, { rate: x.range.start === 4 * PART ? 6 * MiB : 18 * MiB });
    const { origin, stored } = await get(serve, { connections: 2 });
    expect(stored).toBe(RIGHT);
    expect(starts(origin).filter((start) => start > 4).length).toBeGreaterThan(0);
  });

  it.for([
    ['refuses a long range', (x) => x.status(416, { 'content-range': `bytes */${FILE.length}` })],
    ['calls a long range a bad request', (x) => x.status(400)],
    ['fails on a long range', (x) => x.status(500)],
  ])('is for one part at an origin that %s', async ([, refuse]) => {
    const isLong = ({ range }) => range?.start > 0 && range.end - range.start > PART;
    const { stored, file } = await get((x) => (isLong(x) ? refuse(x) : x.send(FILE)), { connections: 2 });
    expect([stored, file.warnings]).toEqual([RIGHT, undefined]);
  });

  it('stores no part of a reply without a length, which may turn out to be the whole file', async () => {
    const serve = (x) => {
      if (!x.range?.start || x.range.start === FILE.length - 1) return x.send(FILE);
      const claim = `bytes ${x.range.start}-${x.range.end}/${FILE.length}`;
      x.send(FILE, { range: null, status: 206, headers: { 'content-length': null, 'content-range': claim } });
    };
    expect((await get(serve, { connections: 2 })).stored).toBe(RIGHT);
  });

  const isLastLook = ({ range }) => range?.end === 0;

  it.for([
    ['', () => false],
    [', though the origin is busy for a moment', (x) => isLastLook(x) && x.origin.log.filter(isLastLook).length === 1],
  ])('does not leave a mixture of a file that is overwritten while it is being sent%s', async ([, isBusy]) => {
    const [live, next] = [Buffer.from(FILE), content(FILE.length, 2)];
    const serve = (x) => {
      if (isBusy(x)) return x.status(503);
      const isLastRun = x.range.start === 4 * PART && !x.state.etag;
      const sending = x.send(live, { etag: x.state.etag ?? '"v1"' });
      if (isLastRun) [x.state.etag] = ['"v2"', next.copy(live)];
      return sending;
    };
    expect((await get(serve, { connections: 2 })).stored).toBe(fingerprint(next));
  });

  it('says so if it cannot tell whether the file was overwritten', async () => {
    const { stored, file } = await get((x) => (isLastLook(x) ? x.status(404) : x.send(FILE)), { connections: 2 });
    expect([stored, file.warnings]).toEqual([RIGHT, [expect.stringMatching(/not overwritten.*404/)]]);
  });
});

describe('a host that counts requests', () => {
  it('is asked once more, without Range, where it signs a link for the range that it saw', async () => {
    const cdn = await testOrigin((x) => {
      const isValid = [x.req.headers.range, 'undefined'].includes(x.query.get('range'));
      return isValid ? x.send(FILE) : x.status(403);
    });
    const linked = { 'x-linked-etag': `"${SHA256}"`, 'x-linked-size': FILE.length };
    const hub = (x) => x.status(302, { location: `${cdn.url}/blob?range=${x.req.headers.range}`, ...linked });
    const { origin, stored, file } = await get(hub);
    expect([stored, file.verified]).toEqual([RIGHT, 'checksum']);
    expect(origin.log.map(({ headers }) => headers.range)).toEqual(['bytes=0-', undefined]);
  });

  it('is asked with Range again if it will not redirect without', async () => {
    const cdn = await testOrigin({ '/blob': FILE });
    const { stored, file } = await get((x) =>
      x.range ? x.status(302, { location: `${cdn.url}/blob` }) : x.status(400),
    );
    expect([stored, file.warnings]).toEqual([RIGHT, undefined]);
  });

  it('gets few and long ones', async () => {
    const serve = (x) => x.send(FILE, { headers: { 'x-ratelimit-limit': 133, 'x-ratelimit-remaining': 99 } });
    const { origin, stored } = await get(serve, { checksum: `sha256:${SHA256}` });
    expect([stored, starts(origin)]).toEqual([RIGHT, [0]]);
  });

  it('is told of one download, and read once from start to end, if it is a Dataverse', async () => {
    const { origin, stored } = await get(
      (x) => x.send(FILE),
      { checksum: `sha256:${SHA256}` },
      '/api/access/datafile/7?format=original',
    );
    expect([stored, starts(origin)]).toEqual([RIGHT, [0]]);
    expect(origin.log.filter(({ url }) => !url.endsWith('?format=original&gbrecs=true'))).toHaveLength(1);
  });
});

describe('the number of connections', () => {
  const peakOf = async (headers, request) => {
    const { origin, stored } = await get((x) => x.send(FILE, { headers, rate: 2 * MiB }), request);
    expect(stored).toBe(RIGHT);
    return origin.stats.peak;
  };
  const STORE = { 'x-amz-request-id': 'id' };

  it('grows at an object store, and only there, unless it is given', async () => {
    const [found, elsewhere, given] = await Promise.all([peakOf(STORE), peakOf({}), peakOf(STORE, { connections: 8 })]);
    expect(found).toBeGreaterThan(10);
    expect(Math.max(elsewhere, given)).toBeLessThanOrEqual(8);
  });
});
