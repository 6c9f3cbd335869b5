// The scene of the guide to versions: tables that DuckDB can read, and an imitation of Glue.
import { json } from 'node:stream/consumers';
import { expect } from 'vitest';
import { startOrigin } from '../../../support/origin.js';
import { running } from '../../../support/providers/dataset.js';

const TO = 's3://bucket/rain/';
const COLUMNS = [{ Name: 'mm', Type: 'int' }];

const readings = (north, south) => Buffer.from(`station,mm\nnorth,${north}\nsouth,${south}\n`);

/** One table. As in Glue, an update replaces its whole definition, and may name the version that it is to replace. */
async function startGlue() {
  const definition = { Name: 'rain', Parameters: { classification: 'csv' }, StorageDescriptor: { Columns: COLUMNS } };
  const glue = { definition, version: 1 };
  const { url } = await running(
    startOrigin(async (x) => {
      const { DatabaseName, Name, TableInput, VersionId } = await json(x.req);
      const refuse = (__type) => x.status(400, {}, JSON.stringify({ __type }));
      if (DatabaseName !== 'weather' || (Name ?? TableInput.Name) !== 'rain') return refuse('EntityNotFoundException');
      if (x.req.headers['x-amz-target'] === 'AWSGlue.GetTable')
        return x.json({ Table: { ...glue.definition, DatabaseName, CreateTime: 1.7e9, VersionId: `${glue.version}` } });
      if (VersionId !== `${glue.version}`) return refuse('ConcurrentModificationException');
      if ('DatabaseName' in TableInput || 'CreateTime' in TableInput) return refuse('InvalidInputException');
      Object.assign(glue, { definition: TableInput, version: glue.version + 1 });
      return x.json({});
    }),
  );
  return Object.assign(glue, { url });
}

export function scene({ reader, site }) {
  site.tables.clear();
  site.tables.set('2026-01.csv', readings(90, 70)).set('2026-02.csv', readings(80, 60));

  async function printedBy(command) {
    const { printed, status } = await reader.type(command);
    expect(status, printed).toBe(0);
    return printed;
  }

  return {
    'the publisher has added March': () => void site.tables.set('2026-03.csv', readings(50, 40)),

    async 'send the handler events'() {
      const glue = await startGlue();
      const jobOf = async (command) => JSON.parse(await printedBy(`rangehaul ${command} --json --quiet`));
      const sync = `sync https://example.org/data/ ${TO} --versioned`;
      const first = await jobOf(sync);
      site.tables.set('2026-03.csv', readings(5, 4));
      const second = await jobOf(sync);
      const back = await jobOf(`rollback ${TO}`);
      const other = { ...back, to: 's3://bucket/snow/' };

      const locationAfter = async (...jobs) => {
        const calls = jobs.map((detail) => `await handler(${JSON.stringify({ detail })});`);
        reader.save('call.mjs', `import { handler } from './follower/index.mjs'; ${calls.join('')}`);
        await printedBy(`DATASET=${TO} AWS_ENDPOINT_URL_GLUE=${glue.url} node --no-warnings call.mjs`);
        return glue.definition.StorageDescriptor.Location;
      };
      expect(second.version).not.toBe(first.version);
      expect(await locationAfter(first, second, first, other)).toBe(`${TO}version=${second.version}/`);
      expect(await locationAfter(back, second)).toBe(`${TO}version=${first.version}/`);
      expect(glue.definition).toMatchObject({
        Parameters: { classification: 'csv' },
        StorageDescriptor: { Columns: COLUMNS },
      });
    },
  };
}
