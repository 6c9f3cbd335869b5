import { basename } from 'node:path';
import { expect } from 'vitest';
import { succeed } from '../../reader.js';

export const scene = ({ reader, site, s3 }) => ({
  'the publisher has changed three files': site.publish,
  async 'run the crontab'({ text }) {
    const crontab = reader.localised(text);
    const variables = Object.fromEntries([...crontab.matchAll(/^(\w+)=(.*)/gm)].map(([, ...pair]) => pair));
    const [, command] = /^(?:[\d*]+ ){5}([^%\n]*)/m.exec(crontab);
    s3.accessKeyIds = ['YOUR_KEY_ID'];
    expect(await succeed(reader.openShell({ ...variables, AWS_ENDPOINT_URL_S3: s3.url })(command))).toBe('');
    const mirrored = [...s3.objects.keys()].filter((key) => key.endsWith('.csv')).map((key) => basename(key));
    expect(mirrored.sort()).toEqual([...site.tables.keys()].sort());
  },
});
