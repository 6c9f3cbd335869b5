import { join } from 'node:path';
import { expect } from 'vitest';
import { filesIn } from '../../../support/scratch.js';
import { succeed } from '../../reader.js';

const SYNC = 'rangehaul sync https://example.org/data/';

export const scene = ({ reader, site }) => {
  const releases = join(reader.home, 'rain/.rangehaul/releases');
  return {
    async 'a mirror that has been loaded, and three changes'() {
      await succeed(reader.type(`${SYNC} rain/`));
      reader.save('last-loaded', filesIn(releases)[0]);
      site.publish();
    },
    async 'call the handler'() {
      const job = await succeed(reader.type(`${SYNC} s3://bucket/rain/ --include stations.csv --json --quiet`));
      reader.save('call.mjs', `import { handler } from './loader/index.mjs'; await handler({ detail: ${job} });`);
      expect(await succeed(reader.type('node --no-warnings call.mjs'))).toBe('load s3://bucket/rain/stations.csv\n');
    },
  };
};
