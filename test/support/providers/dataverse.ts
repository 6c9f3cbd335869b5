import { digest } from '../bytes.js';
import { md5, startHost, TOKEN } from './host.js';

/** `versions` are by number, or `:draft`. *.xlsx files were ingested; names with embargoed or restricted in them are. */
export function startDataverse(versions, state) {
  const contents = [];
  const filesOf = (version) =>
    Object.entries(versions[version]).map(([path, bytes]) => {
      const name = path.split('/').at(-1);
      const isTable = name.endsWith('.xlsx');
      const id = Object.keys(versions).indexOf(version) * 10_000 + Object.keys(versions[version]).indexOf(path);
      contents[id] = { bytes, isTable, isClosed: /embargoed|restricted/.test(name) };
      const original = {
        originalFileFormat: 'application/x-excel',
        originalFileName: name,
        originalFileSize: bytes.length,
      };
      return {
        label: name.replace('.xlsx', '.tab'),
        directoryLabel: path.split('/').slice(0, -1).join('/') || undefined,
        restricted: name.includes('restricted'),
        dataFile: {
          id,
          filesize: isTable ? 7 : bytes.length,
          checksum: id % 2 ? { type: 'SHA-1', value: digest('sha1', bytes) } : { type: 'MD5', value: md5(bytes) },
          embargo: { dateAvailable: name.includes('embargoed') ? '2999-01-01' : '2001-01-01' },
          ...(isTable ? original : {}),
        },
      };
    });
  const hasToken = (x) => x.req.headers['x-dataverse-key'] === TOKEN;
  const published = () => Object.keys(versions).findLast((name) => name !== ':draft');
  const versionOf = (name) => {
    const [versionNumber, versionMinorNumber] = name === ':draft' ? [] : name.split('.').map(Number);
    return { versionNumber, versionMinorNumber, files: filesOf(name) };
  };
  const dataset = (x) => {
    if (x.query.get('persistentId') !== 'doi:10.5072/FK2/ABC') return x.status(404, {}, '{"status":"ERROR"}');
    const latestVersion = versionOf(hasToken(x) && versions[':draft'] ? ':draft' : published());
    x.json({ status: 'OK', data: { id: 9, guestbookId: x.state.guestbookId, latestVersion } });
  };
  const files = (x, version) => {
    const all = filesOf(version);
    if (x.state.paging === 'absent') return x.status(404);
    if (x.state.paging === 'ignored') return x.json({ status: 'OK', data: all });
    const start = Number(x.query.get('offset'));
    const end = start + Math.min(Number(x.query.get('limit') ?? Infinity), x.state.pageSize ?? Infinity);
    // Files with one label are in no fixed order.
    if (x.state.isUnstable && start > 0) all.reverse();
    x.json({ status: 'OK', totalCount: all.length, data: all.slice(start, end) });
  };
  const access = (x, id) => {
    const { bytes, isTable, isClosed } = contents[id];
    if (isClosed && !hasToken(x)) return x.status(403);
    x.toStore(isTable && x.query.get('format') !== 'original' ? Buffer.from('a\tb\n1\t2\n') : bytes, { status: 303 });
  };
  return startHost(
    [
      [/^\/api\/datasets\/:persistentId$/, dataset],
      [/^\/api\/datasets\/9\/versions\/:latest-published$/, (x) => x.json({ data: versionOf(published()) })],
      [/^\/api\/datasets\/9\/versions\/([^/]+)\/files$/, files],
      [
        /^\/api\/files\/(\d+)$/,
        (x, id) => x.json({ data: filesOf(published()).find(({ dataFile }) => dataFile.id === Number(id)) }),
      ],
      [/^\/api\/access\/datafile\/(\d+)$/, access],
      [/^\/(citation|dataset\.xhtml)$/, (x) => x.status(200, {}, '<html><title>A dataset</title></html>')],
    ],
    state,
  );
}
