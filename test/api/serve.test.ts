import { Readable } from 'node:stream';
import { expect, test } from 'vitest';
import { jobPageSchema, jobSchema, MAX_BODY_BYTES, problemSchema } from '../../lib/api/schemas.js';
import { serveApi } from '../../lib/api/serve.js';
import { RangehaulError } from '../../lib/errors.js';
import { served } from './served.js';

const url = 'https://example.org/a.bin';

test('a job is submitted, shown, paused, resumed and cancelled, as the schemas describe', async () => {
  const { call, sent } = await served();
  const { status, json: job } = await call('POST /jobs', { url, to: 'x/' });
  expect(status).toBe(202);
  expect(job).toMatchObject({ state: 'queued', from: url, to: 's3://bucket/raw/x/' });
  expect(jobSchema.parse(job)).toEqual(job);
  expect(sent).toEqual([{ kind: 'list', job: job.id }]);
  expect((await call(`GET /jobs/${job.id}`)).json).toEqual(job);
  expect((await call(`GET /jobs/${job.id}/files?state=failed`)).json).toEqual({ items: [] });
  expect((await call(`POST /jobs/${job.id}/pause`)).json.state).toBe('paused');
  expect((await call(`POST /jobs/${job.id}/resume`)).json.state).toBe('running');
  expect((await call(`POST /jobs/${job.id}/cancel`)).status).toBe(200);
  expect(sent.at(-1)).toEqual({ kind: 'close', job: job.id });
  expect(await call(`POST /jobs/${job.id}/pause`)).toMatchObject({ status: 409, json: { code: 'job_conflict' } });
});

test('pages give every job once', async () => {
  const { call } = await served();
  const ids = [];
  while (ids.length < 5) ids.push((await call('POST /jobs', { url })).json.id);
  const pages = [];
  do pages.push(jobPageSchema.parse((await call(`GET /jobs?limit=2&next=${pages.at(-1)?.next ?? ''}`)).json));
  while (pages.at(-1).next);
  expect(pages.map(({ items }) => items.length)).toEqual([2, 2, 1]);
  expect(pages.flatMap(({ items }) => items.map(({ id }) => id)).sort()).toEqual(ids.sort());
});

test('one Idempotency-Key gives one job, and does not fit another request', async () => {
  const { call } = await served();
  const key = { 'idempotency-key': 'nightly 7' };
  const replies = await Promise.all([1, 2, 3].map(() => call('POST /jobs', { url }, key)));
  expect(new Set(replies.map(({ json }) => json.id)).size).toBe(1);
  expect(await call('POST /jobs', { url: `${url}2` }, key)).toMatchObject({
    status: 409,
    json: { field: 'Idempotency-Key' },
  });
  expect((await call('GET /jobs')).json.items).toHaveLength(1);
});

test.each([
  ['UTF-8 with a byte-order mark', (text) => Buffer.from(`\uFEFF${text}`)],
  ['UTF-16, as PowerShell saves it', (text) => Buffer.from(`\uFEFF${text}`, 'utf16le')],
  ['exactly the largest size', (text) => text + ' '.repeat(MAX_BODY_BYTES - Buffer.byteLength(text))],
])('a body in %s is read', async (_, encode) => {
  const { call } = await served();
  expect((await call('POST /jobs', encode(JSON.stringify({ url, to: 'größe/' })))).json.to).toBe(
    's3://bucket/raw/größe/',
  );
});

test.each([
  ['no body', '', 400, 'body'],
  ['malformed JSON', '{"headers": {"authorization": hunter2}}', 400, 'body'],
  ['cut-off JSON', '{"url": "https://example.org/?sig=hunter2', 400, 'body'],
  ['Latin-1', Buffer.from(`{"url": "${url}", "to": "größe"}`, 'latin1'), 400, 'body'],
  ['an array', '[]', 400, 'request'],
  ['deep nesting', `{"files":${'['.repeat(200_000)}${']'.repeat(200_000)}}`, 400, 'files.0'],
  ['an unknown field', { url, chekcsum: 'hunter2' }, 400, 'chekcsum'],
  ['a line break in a header', { url, headers: { authorization: 'hunter2\r\nHost: x' } }, 400, 'headers'],
  ['a bad URL in a list', { files: [{ url }, { url: 'ftp://me:hunter2@example.org/?hunter2' }] }, 400, 'files.1.url'],
  ['another bucket', { url, to: 's3://other/raw/' }, 400, 'to'],
  ['a local list', { source: 'list.txt' }, 400, 'source'],
  ['one byte too many', ' '.repeat(MAX_BODY_BYTES + 1), 413, 'body'],
  ['a large body of unstated length', Readable.from(Array(40).fill(Buffer.alloc(2 ** 20))), 413, 'body'],
])('%s is refused by its field, starts nothing and echoes no secret', async (_, body, status, field) => {
  const { call, sent } = await served();
  const reply = await call('POST /jobs', body);
  expect(reply).toMatchObject({
    status,
    headers: { 'content-type': 'application/problem+json' },
    json: { status, field },
  });
  expect(problemSchema.parse(reply.json)).toEqual(reply.json);
  expect(JSON.stringify(reply)).not.toContain('hunter2');
  expect([sent, (await call('GET /jobs')).json.items]).toEqual([[], []]);
});

test.each([
  ['GET /jobs?limit=0', 400, 'limit'],
  ['GET /jobs?limit=many', 400, 'limit'],
  ['GET /jobs?limit=1001', 400, 'limit'],
  ['GET /jobs?next=%00', 400, 'next'],
  ['GET /jobs?page=2', 400, 'page'],
  ['GET /jobs/0123456789/files?state=lost', 400, 'state'],
  ['GET /jobs/0123456789', 404, undefined],
  ['POST /jobs/%ff%/cancel', 404, undefined],
  ['GET /', 404, undefined],
  ['DELETE /jobs', 405, undefined],
])('%s gives %i', async (route, status, field) => {
  const reply = await (await served()).call(route);
  expect([reply.status, reply.json.field]).toEqual([status, field]);
});

test('a job shows neither its headers nor the login and query of its URL', async () => {
  const { call } = await served();
  const reply = await call('POST /jobs', {
    url: 'https://me:hunter2@example.org/a?sig=hunter2',
    headers: { cookie: 'hunter2' },
  });
  expect(reply.status).toBe(202);
  expect(JSON.stringify([reply, await call('GET /jobs')])).not.toContain('hunter2');
});

test.each(['', 'Bearer', 'Bearer the-toke', 'Basic the-token'])('"%s" is not the token', async (authorization) => {
  const { call, sent } = await served();
  expect(await call('POST /jobs', { url }, { authorization })).toMatchObject({
    status: 401,
    json: { code: 'unauthorized' },
  });
  expect(sent).toEqual([]);
});

test('a passing fault is a 503, and an unexpected one is reported but not quoted', async () => {
  const { call, jobs, errors } = await served();
  jobs.list = () => Promise.reject(new RangehaulError('unavailable', 'The table is busy.'));
  expect((await call('GET /jobs')).status).toBe(503);
  jobs.list = () => Promise.reject(new TypeError('hunter2'));
  const reply = await call('GET /jobs');
  expect(reply.status).toBe(500);
  expect(JSON.stringify(reply)).not.toContain('hunter2');
  expect(errors.at(-1).message).toBe('hunter2');
});

test('a port in use, and an empty token, are refused with the remedy', async () => {
  const { url: taken, jobs } = await served();
  await expect(serveApi({ jobs, port: Number(new URL(taken).port), token: 'x' })).rejects.toThrow(/in use.*--port/);
  await expect(serveApi({ jobs, port: 0, token: '' })).rejects.toThrow('RANGEHAUL_TOKEN');
});
