import { execFile } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { promisify } from 'node:util';
import { expect, it } from 'vitest';
import { testOrigin } from '../support/hauling.js';
import { filesIn, scratchDir } from '../support/scratch.js';

const PAGES = ['README.md', ...readdirSync('docs').flatMap((name) => (name.endsWith('.md') ? `docs/${name}` : []))];
const prose = (page) => readFileSync(page, 'utf8').replace(/```.*?```/gs, '');

it("the library page's examples run against the built package", async () => {
  const origin = await testOrigin({ '/a.tar': 'content' });
  const dir = scratchDir();
  for (const [, code] of readFileSync('docs/library.md', 'utf8').matchAll(/```ts\n(.*?)```/gs)) {
    const local = code
      .replace("'rangehaul'", JSON.stringify(resolve('dist/index.js')))
      .replaceAll('https://example.org', origin.url)
      .replaceAll('example.org', origin.host);
    const env = { ...process.env, EXAMPLE_TOKEN: 't' };
    await promisify(execFile)(process.execPath, ['--input-type=module', '-e', local], { cwd: dir, env });
  }
  expect(filesIn(dir)).toEqual(['data/a.tar', 'private/a.tar']);
  expect(origin.log.map(({ headers }) => headers.authorization)).toEqual([undefined, 'Bearer t']);
});

it('every link between the pages leads somewhere', () => {
  const anchorsOf = (page) =>
    [...prose(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const broken = PAGES.flatMap((page) =>
    [...prose(page).matchAll(/\]\((?!http)([^)#]*)(?:#([^)]*))?\)/g)].flatMap(([link, path, anchor]) => {
      const target = path ? join(dirname(page), path) : page;
      return existsSync(target) && (!anchor || anchorsOf(target).includes(anchor)) ? [] : `${page} ${link}`;
    }),
  );
  expect(broken).toEqual([]);
});
