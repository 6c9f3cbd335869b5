import { basename } from 'node:path';
import { expect } from 'vitest';
import { runCrontab } from '../../crontab.js';

export const scene = ({ reader, site, s3 }) => ({
  'the publisher has changed three files': site.publish,
  async 'run the crontab'({ text }) {
    s3.accessKeyIds = ['YOUR_KEY_ID'];
    expect(await runCrontab(text, reader, s3)).toBe('');
    const mirrored = [...s3.objects.keys()].filter((key) => key.endsWith('.csv')).map((key) => basename(key));
    expect(mirrored.sort()).toEqual([...site.tables.keys()].sort());
  },
});
