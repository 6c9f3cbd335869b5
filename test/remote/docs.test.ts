// Runs each example of docs/remote.md against the built package. A comment after console.log is what it must print.
import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { afterAll, expect, test } from 'vitest';
import { zipOf } from '../archive/archives.js';
import { content } from '../support/bytes.js';
import { startOrigin } from '../support/origin.js';
import { startS3 } from '../support/s3-server.js';
import { scratchDir } from '../support/scratch.js';

const page = readFileSync(new URL('../../docs/remote.md', import.meta.url), 'utf8');
const examples = (language) =>
  [...page.matchAll(new RegExp(`^\`{3}${language}\\n(.*?)^\`{3}`, 'gms'))].map(([, code]) => code);
const built = (name) => new URL(`../../dist/${name}`, import.meta.url);

const table = content(3_000_000);
table.write('PAR1');
table.writeUInt32LE(1200, table.length - 8);
const zip = zipOf([
  { name: 'images/1.jpg', data: content(100_000) },
  { name: 'labels/1.txt', data: 'cat' },
  { name: 'labels/2.txt', data: 'dog' },
]);
const [origin, s3] = await Promise.all([startOrigin({ '/table.parquet': table, '/all.zip': zip }), startS3()]);
afterAll(() => Promise.all([origin.close(), s3.close()]));

async function node(...args) {
  const local = args.map((arg) => arg.replaceAll('https://example.org', origin.url));
  const options = { cwd: scratchDir(), env: { ...process.env, ...s3.env, FORCE_COLOR: '0' } };
  return (await promisify(execFile)(process.execPath, local, options)).stdout;
}

test.each(examples('js').map((code, index) => [index + 1, code]))('example %i prints what it says', async (_, code) => {
  const promised = [...code.matchAll(/console\.log\(.*\); \/\/ (.*)/g)].map(([, line]) => `${line}\n`);
  expect(promised).not.toEqual([]);
  const printed = await node('--input-type=module', '-e', code.replace("'rangehaul'", `'${built('index.js')}'`));
  expect(printed).toBe(promised.join(''));
});

test('the commands read a range, list, and extract into S3', async () => {
  const printed = [];
  for (const line of examples('sh').join('').trim().split('\n')) {
    printed.push(await node(fileURLToPath(built('cli.js')), ...line.replaceAll("'", '').split(' ').slice(1)));
  }
  expect(printed.slice(0, 2)).toEqual(['PAR1', expect.stringMatching(/images\/1.jpg.*labels\/1.txt.*labels\/2.txt/s)]);
  const files = [...s3.objects].filter(([key]) => !key.includes('/.rangehaul/'));
  expect(files.map(([key, { bytes }]) => `${key} ${bytes}`).sort()).toEqual([
    's3://bucket/raw/labels/1.txt cat',
    's3://bucket/raw/labels/2.txt dog',
  ]);
});
