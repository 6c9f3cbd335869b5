// The scene of docs/versions.md: dumps that DuckDB can read, and an imitation of Glue.
import { json } from 'node:stream/consumers';
import { expect } from 'vitest';
import { startOrigin } from '../../support/origin.js';
import { running } from '../../support/providers/dataset.js';
import { blocksOf, exchangesOf } from '../page.js';
import { servePublishers } from '../publishers.js';
import { succeed } from '../reader.js';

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

export function scene({ page, reader, site }) {
  const files = new Map();
  const publish = (dump, tables) => {
    for (const [index, table] of tables.entries()) files.set(`/dumps/${dump}/${index}.csv`, table);
    files.set(`/dumps/${dump}/_SUCCESS`, Buffer.alloc(0));
  };
  const tables = [readings(90, 70), readings(80, 60)];
  publish('20261201', tables);
  files.set('/dumps/20270101/0.csv', tables[0]);
  servePublishers(site, files);
  const [{ command: sync }] = exchangesOf(blocksOf(page)[0]);
  const printedBy = (command) => succeed(reader.type(command));

  return {
    async 'the next dump has been published'() {
      publish('20270101', [...tables, readings(50, 40)]);
      await printedBy(sync);
    },

    async 'send the handler events'() {
      // The dump that was rolled back does not return by itself.
      const pointer = await printedBy('cat rain/_current.json');
      expect(await printedBy(sync)).toMatch(/^warning: /);
      expect(await printedBy('cat rain/_current.json')).toBe(pointer);

      const glue = await startGlue();
      const jobOf = async (command) => JSON.parse(await printedBy(`${command} --json`));
      const syncToS3 = sync.replace('rain/', TO);
      const first = await jobOf(syncToS3);
      publish('20270201', [...tables, readings(5, 4)]);
      const second = await jobOf(syncToS3);
      const back = await jobOf(`rangehaul rollback ${TO} --quiet`);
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
