// npm run model [-- NAME...]: the engine against a model of AWS. It exits with 1 if a target is missed.
import { grouped } from '../../lib/text.js';
import { formatDuration, MINUTE, MiB } from '../../lib/units.js';
import { LIMITS } from './assumptions.js';
import { model, type Workload } from './model.js';

interface Case {
  title: string;
  workload: Workload;
  target?: { durationMs?: number; dollars: number };
}

const TERABYTE = { sizeBytes: 1e12, connections: 256, concurrency: 128 };

const CASES: Record<string, Case> = {
  terabyte: {
    title: '1 TB, 256 connections, no digest',
    workload: TERABYTE,
    target: { durationMs: 3 * MINUTE, dollars: 0.75 },
  },
  sha256: {
    title: '1 TB, 256 connections, SHA-256',
    workload: { ...TERABYTE, hasSha256: true },
    target: { durationMs: 75 * MINUTE, dollars: 2 },
  },
  million: {
    title: 'A million files of 100 KB, 256 connections',
    workload: { ...TERABYTE, sizeBytes: 1e5, files: 1e6 },
    target: { dollars: 8 },
  },
  concurrency: { title: '1 TB, no digest, at most 64 workers', workload: { ...TERABYTE, concurrency: 64 } },
  bandwidth: {
    title: '1 TB, no digest, if 78 MB/s is for both directions together',
    workload: { ...TERABYTE, sharesBandwidth: true },
  },
};

const names = process.argv.length > 2 ? process.argv.slice(2) : [...Object.keys(CASES), 'parts'];
console.log('MODELLED figures: nothing here ran on AWS. The assumptions are in bench/model/assumptions.ts.');
for (const name of names) {
  if (name === 'parts') await compareParts();
  else if (CASES[name]) await report(CASES[name]);
  else throw new Error(`There is no case ${name}. Choose from ${Object.keys(CASES).join(', ')} and parts.`);
}

function against(isMet: boolean, target: string): string {
  if (!isMet) process.exitCode = 1;
  return ` (${target}: ${isMet ? 'met' : 'MISSED'})`;
}

function line(label: string, text: string): void {
  console.log(`  ${label.padEnd(11)}${text}`);
}

async function report({ title, workload, target }: Case): Promise<void> {
  const { durationMs, meter } = await model(workload);
  const { used, dollars, peaks } = meter;
  const count = (amount: number) => grouped(Math.round(amount));
  const { total, ...shares } = dollars;
  const isWithinLimits =
    peaks.writeUnit.most <= LIMITS.partitionWriteUnits && peaks.readUnit.most <= LIMITS.partitionReadUnits;
  const timeVerdict =
    target?.durationMs && against(durationMs < target.durationMs, `under ${formatDuration(target.durationMs)}`);

  console.log(`\n${title}`);
  line('Time', `${formatDuration(durationMs)}${timeVerdict ?? ''}`);
  line('Cost', `$${total.toFixed(2)}${target ? against(total < target.dollars, `under $${target.dollars}`) : ''}`);
  line(
    '',
    Object.entries(shares)
      .map(([service, cost]) => `${service} $${cost.toFixed(3)}`)
      .join(', '),
  );
  line(
    'Lambda',
    `${count(used.invocation)} invocations, ${count(used.gbSecond)} GB-seconds; ${count(used.sqsCall)} SQS calls`,
  );
  line(
    'Origin',
    `${count(meter.originRequests)} requests, ${((100 * meter.fetchedBytes) / meter.storedBytes).toFixed(2)}% of the bytes`,
  );
  line(
    'S3',
    `${count(used.s3Write)} writes (at most ${count(peaks.s3Write.most)} a second), ${count(used.s3Read)} reads`,
  );
  line(
    'Ledger',
    `${count(meter.tableCalls)} calls, ${count(used.writeUnit)} write units (at most ${count(peaks.tableWrites.most)} a second), ${count(used.readUnit)} read units`,
  );
  line(
    '',
    Object.entries(meter.byRow)
      .map(([kind, units]) => `${kind} ${units.writeUnit}/${units.readUnit}`)
      .join(', '),
  );
  line(
    'Partition',
    `at most ${count(peaks.writeUnit.most)} write and ${count(peaks.readUnit.most)} read units a second${against(isWithinLimits, 'within 1,000 and 3,000')}`,
  );
  if (!isWithinLimits) line('', `The busiest are ${peaks.writeUnit.name} and ${peaks.readUnit.name}.`);
}

async function compareParts(): Promise<void> {
  console.log('\nLedger units for each part of 8 MiB, 8 connections');
  let first: number | undefined;
  for (const parts of [100, 1000, 10_000]) {
    const { used } = (await model({ sizeBytes: parts * 8 * MiB, connections: 8, concurrency: 64 })).meter;
    const [writes, reads] = [used.writeUnit / parts, used.readUnit / parts];
    first ??= writes + reads;
    const verdict = parts > 100 ? against(writes + reads <= 1.1 * first, 'no more than at 100') : '';
    line(grouped(parts), `${writes.toFixed(2)} write and ${reads.toFixed(2)} read units${verdict}`);
  }
}
