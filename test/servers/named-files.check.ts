// Patterns, catalogues and checksum files at real SFTP and FTP servers.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { digest } from '../support/bytes.js';
import { hauled } from '../support/hauling.js';
import { scratchDir } from '../support/scratch.js';
import { startSshd, startVsftpd } from './daemons.js';

const FILES = {
  'a b/1.csv': 'one',
  'a b/3.csv': 'spoilt',
  'a b/3.csv.md5': digest('md5', 'three'),
  'a b/item.json': JSON.stringify({
    stac_version: '1.0.0',
    type: 'Feature',
    id: 'x',
    assets: { a: { href: '1.csv' } },
  }),
  'catalog.json': JSON.stringify({ stac_version: '1.0.0', links: [{ rel: 'item', href: 'a%20b/item.json' }] }),
  'datapackage.json': JSON.stringify({ resources: [{ path: 'a b/1.csv', hash: digest('md5', 'one') }] }),
};

test.each([
  ['sshd', startSshd],
  ['vsftpd', startVsftpd],
])('%s serves the files that patterns and catalogues name', async (_, start) => {
  const server = await start(scratchDir());
  onTestFinished(server.close);
  mkdirSync(join(server.root, 'a b'));
  for (const [path, text] of Object.entries(FILES)) writeFileSync(join(server.root, path), text);
  const sync = async (path, request) => {
    const { files } = await hauled({ source: server.url + path, ...server.request, ...request }, server.options);
    return Object.fromEntries(files.map((file) => [file.path, file.error?.code ?? file.verified ?? file.state]));
  };

  expect(await sync('a%20b/{1..2}.csv', { format: 'pattern', allowMissing: true })).toEqual({
    '1.csv': 'size',
    '2.csv': 'skipped',
  });
  expect(await sync('', { sidecarChecksums: true, include: ['3.csv'] })).toEqual({ 'a b/3.csv': 'checksum_mismatch' });
  expect(await sync('datapackage.json')).toEqual({ 'a b/1.csv': 'checksum' });
  expect(await sync('catalog.json')).toEqual({ 'x/1.csv': 'size' });
});
