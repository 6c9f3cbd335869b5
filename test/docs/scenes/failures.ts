import { content, KiB } from '../../support/bytes.js';
import { until } from '../../support/scratch.js';

export const scene = ({ reader, site, s3 }) => ({
  'one file is missing from the server'() {
    site.intercept = (x) => x.path.endsWith('2026-07.csv') && x.res.writeHead(404).end();
  },
  'the server is well again'() {
    site.intercept = undefined;
  },
  async 'a download is killed'() {
    s3.before = ({ operation }) => operation === 'CompleteMultipartUpload' && new Promise(() => {});
    await reader.type('rangehaul get https://example.org/a.tar s3://bucket/raw/ >/dev/null 2>&1 &');
    await until(() => s3.calls('CompleteMultipartUpload').length > 0);
    await reader.type('kill -9 $!; wait');
  },
  'a stored file is changed': () => reader.save('rain/2026-02.csv', content(40 * KiB)),
});
