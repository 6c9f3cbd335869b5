// A destination that is published in versions. Each case gets a `Mirror`, as in mirror-cases.ts.
import { expect } from 'vitest';
import { zipOf } from '../archive/archives.js';
import { until } from '../support/scratch.js';
import { changes, many } from './mirror.js';

const VERSIONED = { versioned: true };

const under = (m, folder) =>
  Object.fromEntries(
    Object.entries(m.all()).flatMap(([path, text]) =>
      path.startsWith(folder) ? [[path.slice(folder.length), text]] : [],
    ),
  );
const pointerOf = (m) => JSON.parse(m.bytes('_current.json'));
const filesOf = (m, version) => under(m, `version=${version}/`);
/** What a reader who follows the pointer finds. */
const seen = (m) => under(m, pointerOf(m).location.slice(m.to.length));
const folders = (m) => [...new Set(Object.keys(m.all()).flatMap((path) => /^version=(\w+)/.exec(path)?.[1] ?? []))];

/** Starts a sync, and resolves once it is waiting for this file. `finish` lets it go on, and gives the job. */
async function heldAt(m, name, files, fields) {
  const held = { isAsked: false };
  const released = new Promise((resolve) => Object.assign(held, { release: resolve }));
  const text = files[name];
  m.before = (x) => {
    if (x.path !== `/${name}` || held.isAsked) return undefined;
    held.isAsked = true;
    return released.then(() => x.send(Buffer.from(text)));
  };
  const running = m.sync(files, fields);
  await until(() => held.isAsked);
  return { finish: () => [held.release(), running][1] };
}

export const VERSION_CASES = {
  async 'a version is made only when something has changed, and holds just what is listed'(m) {
    const first = await m.sync({ a: 'one', 'sub/b': 'same', old: 'old' }, VERSIONED);
    const before = m.all();
    const again = await m.sync(m.site, VERSIONED);
    expect([again.version, again.release, m.all()]).toEqual([first.version, undefined, before]);
    const job = await m.sync({ a: 'two', 'sub/b': 'same', 'old/new': 'N' }, VERSIONED);
    expect(job).toMatchObject(changes({ added: 1, updated: 1, unchanged: 1, gone: 1 }));
    expect(job.sentBytes).toBeLessThan(8);
    expect(pointerOf(m)).toMatchObject({ version: job.version, release: job.release });
    expect(seen(m)).toEqual({ a: 'two', 'sub/b': 'same', 'old/new': 'N' });
    expect(filesOf(m, first.version)).toEqual({ a: 'one', 'sub/b': 'same', old: 'old' });
    expect(m.lines(job.release).map(({ change }) => change)).toEqual(['updated', 'unchanged', 'added']);
    expect(await m.verify()).toMatchObject({ version: job.version, files: 3, damaged: [] });
  },

  async 'a failed run publishes nothing, and the next takes over its folder'(m) {
    await m.sync({ a: 'a1', b: 'b1' }, VERSIONED);
    m.site = { a: 'a2', stray: 'S' };
    const failed = await m.sync(['a', 'b', 'stray'], VERSIONED);
    m.put(`version=${folders(m)[1]}/.rangehaul-0c5bacc8ed-${failed.id}.part`, 'left by a kill');
    expect([failed.state, failed.version, seen(m)]).toEqual(['failed', undefined, { a: 'a1', b: 'b1' }]);
    const job = await m.sync({ a: 'a2', b: 'b2' }, VERSIONED);
    expect([seen(m), folders(m).length, job.files.done]).toEqual([{ a: 'a2', b: 'b2' }, 2, 1]);
    expect(job.warningCount ?? 0).toBe(0);
    await expect(m.resume(failed.id)).rejects.toMatchObject({ code: 'job_conflict' });
  },

  async "locked takes a version's name, and an unknown one is told where they are"(m) {
    const { version } = await m.sync({ a: 'A' }, VERSIONED);
    await m.sync({ a: 'A', b: 'B' }, VERSIONED);
    await m.sync(m.site, { ...VERSIONED, locked: version });
    expect(seen(m)).toEqual({ a: 'A' });
    const { error } = await m.sync(m.site, { ...VERSIONED, locked: 'none' });
    expect(error.message).toContain(`They are in ${m.to}.rangehaul/versions/.`);
  },

  async 'a failed job that is resumed publishes, unless a later one has'(m) {
    m.site = { a: 'A' };
    const failed = await m.sync(['a', 'b'], VERSIONED);
    m.site.b = 'B';
    expect([(await m.resume(failed.id)).state, seen(m)]).toEqual(['succeeded', { a: 'A', b: 'B' }]);
  },

  async 'keep deletes only its own files of the oldest versions, and never the current one'(m) {
    const versions = [];
    for (const text of ['1', '2', '3']) versions.push((await m.sync({ a: text, b: 'B' }, VERSIONED)).version);
    m.put(`version=${versions[1]}/notes`, 'mine');
    await m.rollback(versions[0]);
    const job = await m.sync(m.site, { ...VERSIONED, keep: 1 });
    expect(job.warnings).toEqual([expect.stringContaining('rolled back'), expect.stringContaining('notes')]);
    expect(versions.map((version) => filesOf(m, version))).toEqual([
      { a: '1', b: 'B' },
      { notes: 'mine' },
      { a: '3', b: 'B' },
    ]);
    expect((await m.rollback(versions[1])).error.code).toBe('missing_version');
  },

  async 'a rollback holds until the source differs, and current follows the pointer'(m) {
    const fields = { ...VERSIONED, copyCurrent: true };
    const current = (path) => String(m.bytes(`current/${path}`));
    const good = await m.sync({ a: 'good', b: 'B' }, fields);
    await m.sync({ a: 'bad', c: 'C' }, fields);
    expect([(await m.rollback()).version, current('a'), current('b')]).toEqual([good.version, 'good', 'B']);
    expect(() => current('c')).toThrow();
    expect(await m.sync(m.site, fields)).toMatchObject({ version: good.version, sentBytes: 0, warningCount: 1 });
    await m.sync({ a: 'mended', c: 'C' }, fields);
    expect([seen(m), current('a'), folders(m).length]).toEqual([{ a: 'mended', c: 'C' }, 'mended', 3]);
  },

  async 'a later rollback passes over a version that was rolled back, unless it is named'(m) {
    await m.sync({ a: 'good' }, VERSIONED);
    const bad = await m.sync({ a: 'bad' }, VERSIONED);
    await m.rollback();
    await m.sync({ a: 'worse' }, VERSIONED);
    await m.rollback();
    expect(seen(m)).toEqual({ a: 'good' });
    await m.rollback(bad.version);
    await m.sync({ a: 'worst' }, VERSIONED);
    await m.rollback();
    expect(seen(m)).toEqual({ a: 'bad' });
    await m.sync({ a: 'last' }, { ...VERSIONED, keep: 2 });
    expect((await m.rollback()).error.message).toContain('that were rolled back');
  },

  async 'a run does not undo a rollback, or another run, that came while it ran'(m) {
    for (const text of ['1', '2']) await m.sync({ a: text }, VERSIONED);
    const overtaken = await heldAt(m, 'b', { a: '3', b: 'B' }, VERSIONED);
    await m.rollback();
    expect([(await overtaken.finish()).error.code, seen(m)]).toEqual(['version_conflict', { a: '1' }]);
    const slow = await heldAt(m, 'c', { a: '4', c: 'C' }, VERSIONED);
    await m.sync({ a: '4', d: 'D' }, { ...VERSIONED, keep: 1 });
    expect([(await slow.finish()).error.code, seen(m), folders(m).length]).toEqual([
      'version_conflict',
      { a: '4', d: 'D' },
      1,
    ]);
  },

  async 'a version that has shrunk is held back, also by a filter'(m) {
    const { version } = await m.sync(many(6), VERSIONED);
    const codeOf = async (files, fields) => (await m.sync(files, { ...VERSIONED, ...fields })).error?.code;
    expect(await codeOf(many(2))).toBe('delete_refused');
    expect(await codeOf(many(6), { include: ['none'] })).toBe('delete_refused');
    expect(await codeOf(many(4), { maxShrink: '20%' })).toBe('too_small');
    expect(await codeOf(many(4), { minFiles: 5 })).toBe('too_few_files');
    expect(folders(m)).toEqual([version]);
    expect([await codeOf(many(2), { maxDelete: 4 }), seen(m)]).toEqual([undefined, many(2)]);
  },

  async 'a missing file is carried over, and a damaged one is not'(m) {
    const { version } = await m.sync({ a: 'A', b: 'B', c: 'C' }, VERSIONED);
    m.put(`version=${version}/c`, 'X');
    m.site = { a: 'A', c: 'C' };
    const job = await m.sync(['a', 'b', 'c'], { ...VERSIONED, allowMissing: true });
    expect([job.version > version, seen(m)]).toEqual([true, { a: 'A', b: 'B', c: 'C' }]);
    expect((await m.rollback()).error).toMatchObject({
      code: 'missing_version',
      message: expect.stringContaining('c is'),
    });
  },

  async 'the same bytes under a new ETag are no version, and are fetched only once'(m) {
    const { version } = await m.sync({ a: 'same' }, VERSIONED);
    m.before = (x) => x.send(Buffer.from('same'), { etag: '"touched"' });
    await m.sync(m.site, VERSIONED);
    expect([await m.sync(m.site, VERSIONED), folders(m)]).toMatchObject([{ version, sentBytes: 0 }, [version]]);
    expect((await m.verify()).damaged).toEqual([]);
  },

  async 'a damaged pointer stops every run, until a rollback names a version'(m) {
    for (const text of ['1', '2']) await m.sync({ a: text }, VERSIONED);
    const [versions, sound] = [folders(m), pointerOf(m)];
    for (const damage of ['{"version":', JSON.stringify({ ...sound, version: '../x' }), undefined]) {
      if (damage === undefined) m.remove('_current.json');
      else m.put('_current.json', damage);
      expect((await m.sync({ a: '3' }, { ...VERSIONED, keep: 1 })).error.code).toBe('damaged_pointer');
    }
    await m.rollback(versions[1]);
    expect([pointerOf(m), folders(m)]).toEqual([sound, versions]);
  },

  async 'a destination is versioned or it is not, and has one source'(m) {
    const { version } = await m.sync({ a: 'A' }, VERSIONED);
    const before = m.all();
    expect((await m.sync({ a: 'B' })).error.message).toMatch(/Pass --versioned/);
    expect((await m.run({ url: m.url('a') })).error.message).toMatch(/Pass --versioned/);
    expect((await m.run({ url: m.url('a'), to: `${m.to}version=${version}/` })).error.message).toMatch(/never changes/);
    expect((await m.sync({ a: 'B' }, { ...VERSIONED, label: 'other' })).error.message).toMatch(/--label list$/);
    expect((await m.sync({ a: 'B' }, { ...VERSIONED, dryRun: true })).changes.updated).toBe(1);
    expect(m.all()).toEqual(before);
    m.to += 'plain/';
    await m.sync({ a: 'A' });
    expect((await m.sync({ a: 'A' }, VERSIONED)).error.message).toMatch(/has no versions/);
  },

  async 'no job writes into a version, by its name or through current'(m) {
    const { version } = await m.sync({ a: 'A' }, VERSIONED);
    const before = m.all();
    for (const fields of [{ to: `${m.to}current/` }, { to: `${m.to}version=${version}/sub/`, ...VERSIONED }])
      expect((await m.sync({ a: 'B' }, fields)).error.message).toMatch(/never changes/);
    expect(m.all()).toEqual(before);
  },

  async 'a pointer whose location is elsewhere, as after a move, is corrected'(m) {
    const { version } = await m.sync({ a: 'A' }, VERSIONED);
    const sound = pointerOf(m);
    for (const run of [() => m.sync(m.site, VERSIONED), () => m.rollback(version)]) {
      m.put('_current.json', JSON.stringify({ ...sound, location: `/old/version=${version}/` }));
      expect([(await run()).version, pointerOf(m)]).toEqual([version, sound]);
    }
  },

  async 'after a rollback, shrinking is measured against the version that readers see'(m) {
    const fields = { ...VERSIONED, maxShrink: '40%' };
    await m.sync({ a: 'good', b: 'BBBBBBBB' }, fields);
    await m.sync({ a: 'bloated'.repeat(9), b: 'BBBBBBBB', ...many(6) }, fields);
    await m.rollback();
    expect((await m.sync({ a: '?', b: 'BBBBBBBB' }, fields)).error.message).toMatch(/^a has shrunk from 4 B/);
    await m.sync({ a: 'fine', b: 'BBBBBBBB' }, fields);
    expect(seen(m)).toEqual({ a: 'fine', b: 'BBBBBBBB' });
  },

  async 'a missing pointer is noticed also where there is one version'(m) {
    await m.sync(many(6), VERSIONED);
    m.remove('_current.json');
    expect((await m.sync(many(1), VERSIONED)).error.code).toBe('damaged_pointer');
  },

  async 'a new token in the address is the same source'(m) {
    m.site = { a: 'A', b: 'B', c: 'C' };
    await m.syncList('list.jsonl?token=1', ['a', 'b'], VERSIONED);
    const job = await m.syncList('list.jsonl?token=2', ['a', 'c'], { ...VERSIONED, maxDelete: 0 });
    expect([job.error?.code, job.warnings]).toEqual(['delete_refused', undefined]);
  },

  async 'a single URL, and an archive, have versions too'(m) {
    for (const text of ['mon', 'mon', 'wed']) {
      m.site = { 'sdn.csv': text };
      await m.run({ url: m.url('sdn.csv'), ...VERSIONED });
    }
    expect(folders(m).map((version) => filesOf(m, version))).toEqual([{ 'sdn.csv': 'mon' }, { 'sdn.csv': 'wed' }]);
    m.to += 'zip/';
    for (const text of ['1', '1', '2']) {
      m.site = {
        'a.zip': zipOf([
          { name: 'same', data: Buffer.from('S') },
          { name: text, data: Buffer.from(text) },
        ]),
      };
      await m.extract('a.zip', VERSIONED);
    }
    expect([folders(m).length, seen(m)]).toEqual([2, { same: 'S', 2: '2' }]);
  },

  async 'a new layout is a new version, made without fetching'(m) {
    await m.sync({ a: 'AAAA', b: 'BBBB' }, VERSIONED);
    const job = await m.sync(m.site, { ...VERSIONED, layout: 'x/{name}' });
    expect([job.sentBytes, seen(m)]).toEqual([0, { 'x/a': 'AAAA', 'x/b': 'BBBB' }]);
  },
};
