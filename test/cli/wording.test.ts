import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { transformSync } from 'esbuild';
import { describe, expect, it } from 'vitest';
import { parseAst } from 'vitest/node';
import { createProgram } from '../../lib/cli/program.js';
import { flagOf } from '../../lib/job/option-names.js';
import { requestSchema } from '../../lib/job/request-schema.js';
import { newShell } from '../support/cli-in-process.js';
import { testOrigin } from '../support/hauling.js';

const FIELDS = Object.keys(requestSchema.shape);

/** Every string and template in a file's code that has more than one word. */
function phrasesIn(path) {
  const phrases = [];
  const visit = (node) => {
    const text = node.type === 'TemplateLiteral' ? node.quasis.map(({ value }) => value.cooked).join('…') : node.value;
    if (typeof text === 'string' && text.includes(' ')) phrases.push(text);
    for (const [key, child] of Object.entries(node)) if (key !== 'quasis' && child instanceof Object) visit(child);
  };
  visit(parseAst(transformSync(readFileSync(path, 'utf8'), { loader: 'ts' }).code));
  return phrases;
}

describe("an option's name", () => {
  it('is a flag in every message of the source', () => {
    const camelCased = FIELDS.filter((field) => /[A-Z]/.test(field)).join('|');
    // A quoted name is a key of some JSON, such as a secret's.
    const naming = new RegExp(`(?<!")\\b(${camelCased})\\b|--[a-z-]+( \\S+)? \\((${FIELDS.join('|')})[,)]`);
    // The routes' summaries describe the API.
    const paths = readdirSync('lib', { recursive: true }).filter((path) => /(?<!routes)\.ts$/.test(path));
    const phrases = paths.flatMap((path) => phrasesIn(`lib/${path}`));
    expect(phrases).toContain('This can be used only with --delete.');
    expect(phrases.filter((phrase) => naming.test(phrase))).toEqual([]);
  });

  it('can be turned into a flag that exists, for every field but the arguments', () => {
    const flags = createProgram({}, () => {}).commands.flatMap(({ options }) => options.map(({ long }) => long));
    expect(FIELDS.map(flagOf).filter((flag) => !flags.includes(flag))).toEqual([
      'URL',
      'SOURCE',
      'ARCHIVE',
      'TO',
      'VERSION',
    ]);
  });

  it.each([
    ['sync list.txt --max-delete 5', '--max-delete: This can be used only with --delete.'],
    ['sync list.txt --column url={}', /^--column: /],
    ['sync list.txt --format nothing', /^--format: Choose one of /],
    ['get http://127.0.0.1:9/a --label a', '--label: This does not apply to a single URL.'],
    ['ls a.zip --unpack', '--unpack: This does not apply to an archive.'],
    ['status --files', /^--files: It needs/],
  ])('is a flag when this fails: %s', async (line, message) => {
    const { type } = newShell();
    writeFileSync('list.txt', 'http://127.0.0.1:9/a\n');
    const { status, stderr } = await type(line);
    expect(stderr.replace('rangehaul: ', '')).toMatch(message);
    expect(status).toBe(2);
  });

  it("is the file's field in what is said of a dataset", async () => {
    const [{ type }, origin] = [newShell(), await testOrigin({ '/a.csv': 'a' })];
    writeFileSync('rangehaul.yaml', `datasets: { a: { source: "${origin.url}/", maxDelete: 5 } }`);
    expect((await type('run')).stderr).toContain('a: maxDelete: This can be used only with `delete`.');
    writeFileSync('rangehaul.yaml', `datasets: { a: { url: "${origin.url}/a.csv", minSize: 5 } }`);
    const message = 'less than the `minSize` of 5 B';
    expect((await type('run')).stderr).toContain(message);
    expect((await type('status')).stdout).toContain(message);
    const { id } = JSON.parse((await type('jobs --json')).stdout);
    for (const line of [`status ${id}`, `status ${id} --files`]) expect((await type(line)).stdout).toContain(message);
  });
});

it('a skipped file is called unchanged, missing, left out or, in a dry run, to fetch', async () => {
  const { type } = newShell();
  const origin = await testOrigin((x) => {
    if (x.path === '/missing.csv') return x.status(404);
    const headers = x.path === '/young.csv' ? { 'last-modified': new Date().toUTCString() } : {};
    return x.send(Buffer.from('a,b'), { headers });
  });
  const list = (...names) => writeFileSync('list.txt', names.map((name) => `${origin.url}/${name}.csv\n`).join(''));
  const sync = 'sync list.txt data/ --allow-missing --min-age 1h';
  const latest = async () => JSON.parse((await type('jobs --json')).stdout.split('\n')[0]);
  list('same', 'same-too', 'young');
  await type('sync list.txt data/');
  list('same', 'same-too', 'new', 'missing', 'young');

  // A dry run leaves it to the download to find a file missing.
  await type(`${sync} --dry-run`);
  expect((await type(`status ${(await latest()).id}`)).stdout).toContain(
    '(0 B), 2 to fetch, 2 unchanged, 1 left out\n',
  );

  expect((await type(sync)).stderr).toContain('1 file stored (3 B), 2 unchanged, 1 missing, 1 left out, in ');
  const job = await latest();
  expect(job).toMatchObject({ files: { total: 5, done: 1, skipped: 4 }, missing: 1 });
  const rows = (await type(`status ${job.id} --files`)).stdout;
  expect(rows.match(/^.{9}/gm).map((state) => state.trim())).toEqual([
    'unchanged',
    'unchanged',
    'done',
    'missing',
    'left out',
  ]);
});
