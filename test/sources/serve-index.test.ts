import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import serveIndex from 'serve-index';
import { test } from 'vitest';
import { testOrigin } from '../support/hauling.js';
import { expectWholeTree, writeTree } from '../support/providers/served-tree.js';

test.each([
  ['tiles', '/pub/', false],
  ['details', '/pub', false],
  ['details', '/pub', true],
])('serve-index in %s gives a whole tree at %s, redirects: %s', async (view, path, redirects) => {
  const root = writeTree();
  const index = serveIndex(root, { view, icons: view === 'details' });
  const origin = await testOrigin((x) => {
    const file = join(root, decodeURIComponent(x.path));
    if (statSync(file).isFile()) return x.send(readFileSync(file));
    if (redirects && !x.path.endsWith('/')) return x.status(301, { location: `${x.path}/` });
    index(x.req, x.res, () => x.status(404));
  });
  await expectWholeTree(origin.url + path);
});
