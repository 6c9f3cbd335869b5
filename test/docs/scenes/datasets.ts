import { json } from 'node:stream/consumers';
import { expect } from 'vitest';
import { startOrigin } from '../../support/origin.js';
import { running } from '../../support/providers/dataset.js';
import { runCrontab } from '../crontab.js';
import { blocksOf } from '../page.js';
import { servePublishers, startVendor } from '../publishers.js';
import { succeed } from '../reader.js';

export const scene = ({ reader, site, s3 }) => {
  const heard = [];
  return {
    async 'the publishers and a webhook'() {
      servePublishers(site);
      await startVendor(reader);
      const { url } = await running(
        startOrigin((x) => json(x.req).then(({ text }) => heard.push(text) && x.status(200))),
      );
      reader.standIns.push(['https://hooks.slack.com', url]);
    },
    async 'run the crontab'({ text }) {
      const credentials = blocksOf('docs/guides/nightly.md').find(({ file }) => file === '~/.aws/credentials');
      reader.save(credentials.file, credentials.text);
      s3.accessKeyIds = ['YOUR_KEY_ID'];
      // In a new destination, every dataset is due.
      await succeed(reader.type("sed -i.old 's|bucket/|bucket/cron/|' rangehaul.yaml"));
      expect(await runCrontab(text, reader, s3)).toBe('');
      const stored = [...s3.objects.keys()].filter((key) => key.includes('cron/') && !key.includes('.rangehaul/'));
      expect(stored.map((key) => key.replace(/.*cron\/|(?<=version=)\w+/g, '')).sort()).toEqual([
        'acme/orders/dt=2026-12-01/orders.csv',
        'acme/returns/dt=2026-12-01/returns.csv',
        'taxi/year=2026/month=01/data.parquet',
        'taxi/year=2026/month=02/data.parquet',
        'wiki/_current.json',
        'wiki/version=/pages.xml.bz2',
      ]);
      expect(heard).toEqual([expect.stringMatching(/^rangehaul: acme has failed: /), 'rangehaul: acme has recovered.']);
    },
  };
};
