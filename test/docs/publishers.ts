// Imitations of the publishers in the recipes, and in the pages that build on them.
import { mkdirSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { zipOf } from '../archive/archives.js';
import { content, KiB } from '../support/bytes.js';
import { startSftp } from '../support/file-servers/sftp.js';
import { running } from '../support/providers/dataset.js';
import { STYLES } from '../support/providers/index-server.js';
import { scratchDir } from '../support/scratch.js';

const FILES = [
  ...['yellow_tripdata_2026-01', 'yellow_tripdata_2026-02', 'green_tripdata_2026-01'].map(
    (name) => `/trips/${name}.parquet`,
  ),
  '/trips/data_dictionary.pdf',
  ...['20261101', '20261201'].flatMap((dump) => [`/dumps/${dump}/pages.xml.bz2`, `/dumps/${dump}/_SUCCESS`]),
  '/dumps/20261220/pages.xml.bz2',
  ...['01-22', '01-23', '02-0', '02-2'].map((hour) => `/events/2026-03-${hour}.json.gz`),
  ...[2024, 2025, 2026].flatMap((year) => [`/ckan/${year}/data.csv`, `/ckan/${year}/method.pdf`]),
  ...[1, 2, 3].map((month) => `/granules/RAIN.${month}.nc`),
];
const PAGE_ENTRIES = 2;
const REL = 'http://esipfed.org/ns/fedsearch/1.1';

function ckanPage(x, origin) {
  const start = Number(new URL(x.req.url, origin).searchParams.get('start'));
  const results = [2024, 2025, 2026].slice(start, start + PAGE_ENTRIES).map((year) => ({
    name: `rain-${year}`,
    resources: ['data.csv', 'method.pdf'].map((file) => ({
      package_id: `rain-${year}`,
      name: `Rainfall in ${year}`,
      url: `${origin}/ckan/${year}/${file}`,
      hash: '',
      size: null,
    })),
  }));
  return x.json({ success: true, result: { count: 3, results } });
}

function cmrPage(x, origin) {
  const [after] = JSON.parse(x.req.headers['cmr-search-after'] ?? '[0]');
  const months = [1, 2, 3].slice(after, after + PAGE_ENTRIES);
  const entry = months.map((month) => ({
    id: `G${month}-RAIN`,
    title: `RAIN.${month}`,
    time_start: `2026-0${month}-01T00:00:00.000Z`,
    granule_size: '0.06',
    links: [
      { rel: `${REL}/metadata#`, href: `${origin}/about.html` },
      { rel: `${REL}/data#`, href: `${origin}/granules/RAIN.${month}.nc` },
    ],
  }));
  const cursor = months.length > 0 && { 'cmr-search-after': JSON.stringify([months.at(-1)]) };
  return x.status(
    200,
    { 'content-type': 'application/json', 'cmr-hits': '3', ...cursor },
    JSON.stringify({ feed: { entry } }),
  );
}

function answer(x, files) {
  const origin = `https://${x.req.headers.host}`;
  if (x.path.endsWith('/package_search')) return ckanPage(x, origin);
  if (x.path.endsWith('/granules.json')) return cmrPage(x, origin);
  if (files.has(x.path)) return x.send(files.get(x.path));
  const entries = new Map();
  for (const [path, { length }] of files) {
    const [name, more] = path.slice(x.path.length).split('/');
    if (path.startsWith(x.path)) entries.set(name, more ? { name, isFolder: true } : { name, size: length });
  }
  return entries.size > 0
    ? x.status(200, { 'content-type': 'text/html' }, STYLES.nginx([...entries.values()]))
    : x.status(404);
}

/** `files` has the bytes at each path, and may change. */
export function servePublishers(site, files = new Map(FILES.map((path) => [path, content(64 * KiB, path)]))) {
  site.intercept = (x) => [answer(x, files)];
}

/** An SFTP server with one whole ZIP, and one that is still being uploaded. */
export async function startVendor(reader) {
  const server = await running(startSftp(scratchDir()));
  const zip = zipOf(['orders.csv', 'returns.csv', 'notes.pdf'].map((name) => ({ name, data: content(2 * KiB, name) })));
  const [whole, arriving] = ['01', '02'].map((day) => join(server.root, `outbox/ACME_202612${day}.zip`));
  mkdirSync(join(server.root, 'outbox'));
  writeFileSync(whole, zip);
  utimesSync(whole, 1e9, 1e9);
  writeFileSync(arriving, zip.subarray(0, 1000));
  reader.standIns.push(['sftp.example.com', server.host]);
  reader.save('~/.ssh/vendor', server.userKey.text);
  reader.save('~/.ssh/known_hosts', `${server.host.replace(/(.*):/, '[$1]:')} ${server.hostKey.line}\n`);
}
