import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { content, KiB } from '../../../support/bytes.js';

export const scene = ({ reader, site }) => ({
  "another tool's copy, with one file spoilt and one missing"() {
    for (const [name, bytes] of site.tables) reader.save(`rain/${name}`, bytes);
    reader.save('rain/2026-03.csv', content(40 * KiB));
    rmSync(join(reader.home, 'rain/2026-11.csv'));
  },
});
