import { expect, test } from 'vitest';
import { LIMITS } from '../../bench/model/assumptions.js';
import { model } from '../../bench/model/model.js';
import { MiB } from '../../lib/units.js';

test.each([false, true])('ledger units for a part do not grow with the parts (SHA-256: %s)', async (hasSha256) => {
  const unitsPerPart = async (parts) => {
    const { used } = (await model({ sizeBytes: parts * 8 * MiB, connections: 8, concurrency: 64, hasSha256 })).meter;
    return { writes: used.writeUnit / parts, reads: used.readUnit / parts };
  };
  const [few, many] = [await unitsPerPart(100), await unitsPerPart(2000)];
  expect(many.writes).toBeLessThan(1.1 * few.writes);
  expect(many.reads).toBeLessThan(1.1 * few.reads);
});

test('sixty-four workers on one file keep every partition within its limits', async () => {
  const { peaks } = (await model({ sizeBytes: 5e10, connections: 128, concurrency: 64 })).meter;
  expect(peaks.writeUnit.most).toBeLessThan(LIMITS.partitionWriteUnits);
  expect(peaks.readUnit.most).toBeLessThan(LIMITS.partitionReadUnits);
});
