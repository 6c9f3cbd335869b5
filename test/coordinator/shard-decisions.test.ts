import { expect, test } from 'vitest';
import {
  filesForWorkers,
  mayStartFile,
  nextOnHost,
  partsLeft,
  shouldHandOver,
} from '../../lib/coordinator/shard-decisions.js';

const file = (parts, fields) => ({ plan: { sizeBytes: parts * 10, partBytes: 10 }, ...fields });
const woken = { run: 1, atMs: 0 };

test('two files go on without memory, and no more than the most with it', () => {
  const may = (movingFiles, hasMemory) => mayStartFile({ movingFiles, openFiles: 100, mostFiles: 16, hasMemory });
  expect([may(1, false), may(2, false), may(15, true), may(16, true)]).toEqual([true, false, true, false]);
});

test('files that only wait leave room for others, up to a bound', () => {
  const may = (openFiles) => mayStartFile({ movingFiles: 0, openFiles, mostFiles: 16, hasMemory: true });
  expect([may(300), may(400)]).toEqual([true, false]);
});

test('a host gets more than its share only while its files end, or one from the far end once nothing moves', () => {
  const next = (openFiles, startedSinceEnd, stillMs) =>
    nextOnHost({ openFiles, startedSinceEnd, stillMs, mostFiles: 16 });
  expect([next(15, 15, 0), next(16, 16, 0), next(40, 3, 0), next(16, 16, 3000), next(64, 0, 3000)]).toEqual([
    'first',
    undefined,
    'first',
    'last',
    undefined,
  ]);
});

test('it hands over a slow file before the deadline, but no more than a tenth of its time early', () => {
  const at = (nowMs, slowestMs) => shouldHandOver(nowMs, { startedAtMs: 0, endsAtMs: 1000 }, slowestMs);
  expect([at(950, 40), at(970, 40), at(890, 800), at(910, 800)]).toEqual([false, true, false, true]);
});

test('a file whose bytes are all in still has a part left to commit', () => {
  expect([25, 80].map((doneBytes) => partsLeft(file(8, { progress: { doneBytes } })))).toEqual([6, 1]);
});

test('workers go to enough files for twice the connections, those that have had them first', () => {
  const files = [file(100), file(100), file(100, { woken })];
  expect(filesForWorkers(files, 8).map((each) => files.indexOf(each))).toEqual([2, 0]);
});

test('no file loses its workers, and at most sixteen get them', () => {
  const many = (fields) => Array.from({ length: 20 }, () => file(1, fields));
  expect([filesForWorkers(many({ woken }), 1).length, filesForWorkers(many(), 64).length]).toEqual([20, 16]);
});
