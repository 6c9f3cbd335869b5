// Records the current format's fixtures: npm run build && npx tsx test/compatibility/record.ts
// Run it once, when FORMAT is raised. The fixtures of a released format never change.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { open } from 'lmdb';
import { FORMAT } from '../../lib/job/format.js';
import { encodeMessage } from '../../lib/job/messages.js';
import { startS3 } from '../support/s3-server.js';
import { EARLIER_SYNC, HALF_DONE_SYNC, startScene } from './scene.js';

const [s3, { origin, env }] = [await startS3(), await startScene({ isEarly: true })];
const stateDir = mkdtempSync(join(tmpdir(), 'rangehaul-record-'));
const haul = (request) =>
  spawn(
    process.execPath,
    ['--input-type=module', '-e', `import { haul } from './dist/index.js'; await haul(${JSON.stringify(request)});`],
    {
      env: { ...s3.env, ...env, RANGEHAUL_STATE_DIR: stateDir },
      stdio: 'inherit',
    },
  );

await once(haul(EARLIER_SYNC), 'exit');
const halfDone = haul(HALF_DONE_SYNC);
while (s3.calls('UploadPart').length < 2) await sleep(100);
await sleep(2000);
halfDone.kill('SIGKILL');
await once(halfDone, 'exit');

const database = open(join(stateDir, 'ledger.mdb'), { encoding: 'string', keyEncoding: 'binary' });
const rows = [...database.getRange({ start: Buffer.from(' ') }).map(({ key, value }) => [String(key), value])];
const job = rows.findLast(([key]) => key.startsWith('jobs'))[0].split('#')[1];
const messages = [
  { kind: 'list', job },
  { kind: 'files', job, lane: 0 },
  { kind: 'parts', job, file: 2, attempt: 1, seat: 0, idleHops: 1 },
  { kind: 'commit', job, file: 2 },
  { kind: 'close', job },
];
const objects = [...s3.objects].map(([location, { bytes, metadata }]) => ({ location, metadata, text: String(bytes) }));
const uploads = [...s3.uploads.values()].map(({ id, location, attributes, parts }) => ({
  id,
  location,
  metadata: attributes.metadata,
  parts: [...parts.keys()].sort(),
}));

const folder = `test/fixtures/format-${FORMAT}`;
mkdirSync(folder, { recursive: true });
const write = (name, lines) => writeFileSync(join(folder, name), `${lines.join('\n')}\n`);
write(
  'ledger.jsonl',
  rows.map((row) => JSON.stringify(row)),
);
write('messages.jsonl', messages.map(encodeMessage));
write(
  'objects.jsonl',
  objects.map((object) => JSON.stringify(object)),
);
write(
  'uploads.jsonl',
  uploads.map((upload) => JSON.stringify(upload)),
);

await database.close();
rmSync(stateDir, { recursive: true });
origin.close();
s3.close();
