import { expect, test } from 'vitest';
import { redactLocation, redactUrl } from '../../lib/origin/url.js';
import { openFileSource } from '../../lib/remote/bytes/file-source.js';
import { quoted } from '../../lib/sources/messages.js';

test.each([
  'me:hush@h.example/list.txt?sig=hush',
  'me:hu/sh#hush@h.example/a',
  'h.example/a?token=hush',
  'https:/me:hush@h.example/a',
  'https//me:hush@h.example/a',
  'htps://hush@h.example/a?hush',
  '"https://me:hush@h.example/a"',
  'see https://hush@h.example/a',
  'ftp://me:hush@h.example/a',
  's3://me:hush@bucket/a',
  's3://bucket/a?X-Amz-Signature=hush',
  'fetch -H "X-Custom: hush" https://h.example/a',
  'curl -sSLH "Authorization: token hush" https://h.example/a',
  'curl -ume:hush h.example/a',
  'wget --password=hush h.example/a',
  'https://h.example/a --header "Private: hush"',
  'https://h.example/a\tCookie: id=hush',
  'X-Dataverse-key:hush',
  '{"Authorization":"Basic hush"}',
  'export API_TOKEN=hush',
  'Bearer hush',
  'machine h.example login me password hush',
  'h.example\tFALSE\t/\tTRUE\t0\tid\thush',
])('%j is shown without its secret', (text) => {
  expect([redactUrl(text), redactLocation(text), quoted(text)].join()).not.toContain('hush');
});

test.each([
  'runs/#1?.csv',
  'me@work/list.txt',
  'C:\\Users\\me@work\\list.txt',
  'My list -final.txt',
  's3://bucket/key=1/a#b',
  'hf://datasets/org/name@v1',
  'doi:10.5281/zenodo.1',
  'https://h.example/a:b@c/key=1/x.csv',
  'https://h.example/a - b.csv',
])('%j is shown as it is', (text) => expect(redactLocation(text)).toBe(text));

test('a URL that is taken for a path is not found, and loses its secrets', async () => {
  await expect(openFileSource('/absent/me:hush@h.example/a?sig=hush')).rejects.toMatchObject({
    code: 'not_found',
    message: expect.not.stringContaining('hush'),
  });
});
