import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { checkRequest } from '../../lib/job/request-schema.js';
import { Filters } from '../../lib/selection/filters.js';
import { Namer } from '../../lib/selection/namer.js';
import { Layout } from '../../lib/templates/layout.js';
import { PathTemplate } from '../../lib/templates/match.js';
import { IS_THOROUGH } from '../support/thorough.js';

const SEEDED = { seed: 22, numRuns: IS_THOROUGH ? 5000 : 500 };

function holesIn(template, path) {
  const holes = new PathTemplate(template, 'match').match(path);
  return holes && Object.fromEntries([...holes].map(([name, { text }]) => [name, text]));
}

describe('match', () => {
  it.for([
    ['{taxi}_{month:YYYY-MM}.parquet', 'old/a_b_2026-01.parquet', { taxi: 'a_b', month: '2026-01' }],
    ['{a}_{b}.csv', 'x_y_z.csv', { a: 'x', b: 'y_z' }],
    ['*_{n}.csv', 'x_y_1.csv', { n: '1' }],
    ['{kind}_*', 'raw_data/rain_1.csv', { kind: 'rain' }],
    ['v{release}/', 'v1.2/vectors/a', { release: '1.2' }],
    ['v{release}/', 'values.csv', undefined],
    ['{a}.csv', '.csv', undefined],
    ['/{a}.csv', 'sub/x.csv', undefined],
    ['./{a}/**/x', 'b/x', { a: 'b' }],
    ['{day:YYYYMMDD}.csv', '20240229.csv', { day: '20240229' }],
    ['{day:YYYYMMDD}.csv', '20260229.csv', undefined],
    ['{day:YYYY-DDD}', '2026-366', undefined],
    ['{d:YYYY}/{d:MM}/{d:DD}.csv', '2026/02/30.csv', undefined],
    ['{d:YYYY}/{d:MM}/*', '2026/02/a', { d: '2026-02' }],
    ['{d:YYYY}/x{d:YYMMDD}', '1999/x990102', { d: '990102' }],
    ['{d:YYYY}/x{d:YYMMDD}', '2026/x250102', undefined],
    ['{d:YYYYMMDD}/wiki-{d}.gz', '20260101/wiki-20260101.gz', { d: '20260101' }],
    ['{t:YYYY-MM-DD-H}.gz', '2026-01-01-7.gz', { t: '2026-01-01-7' }],
    ['{t:YYYY-MM-DD-H}.gz', '2026-01-01-24.gz', undefined],
    ['{t:YYYYMMDDTHHmmssZ}', '20260101T235960Z', undefined],
    ['{a}_{b}/{a}.csv', 'x_y_z/x_y.csv', { a: 'x_y', b: 'z' }],
    ['{a}.{csv,t{sv,xt}}', 'x.txt', { a: 'x' }],
    ['[!a-c]?{n}', 'd😀😀', { n: '😀' }],
    ['{a}{b}', '😀😀', { a: '😀', b: '😀' }],
    ['\\{a\\} (1)+[x', '{a} (1)+[x', {}],
  ])('%s on %s', ([template, path, holes]) => expect(holesIn(template, path)).toEqual(holes));

  const letters = (...more) => fc.string({ unit: fc.constantFrom('a', 'b', '_', ...more), minLength: 1, maxLength: 5 });

  it('gives back the values that a path was made from', () => {
    const formats = fc.constantFrom(
      'YYYYMMDD',
      'DD-MM-YY',
      'YYYY/DDD',
      'YYYY/M/D-H',
      '[y=]YYYY/MM',
      'YYYYMMDDTHHmmssZ',
    );
    const dates = fc.date({ min: new Date('2000-01-01'), max: new Date('2099-12-31'), noInvalidDate: true });
    const property = fc.property(letters('é', '1'), letters(' ', '2'), formats, dates, (one, two, format, date) => {
      const template = `{one}.{when:${format}}/{two}.{one}.csv`;
      const holes = new Map([
        ['one', { text: one }],
        ['two', { text: two }],
        ['when', { dateMs: date.getTime() }],
      ]);
      const layout = new Layout(template, []);
      const path = layout.pathOf({ path: 'x', holes });
      const found = new PathTemplate(template, 'match').match(path);
      expect([found.get('one').text, found.get('two').text]).toEqual([one, two]);
      expect(layout.pathOf({ path: 'x', holes: found })).toBe(path);
      expect(found.get('when').dateMs).toBeLessThanOrEqual(date.getTime());
    });
    fc.assert(property, SEEDED);
  });

  const PIECES = {
    a: 'a',
    _: '_',
    '/': '/',
    '?': '[^/]',
    '*b': '[^/]*b',
    '/**/': '/(?:[^/]*/)*?',
    '{a,_b}': '(?:a|_b)',
  };
  const pieces = fc.array(fc.constantFrom(...Object.keys(PIECES), '{x}', '{x}', '{y}'), { maxLength: 5 });
  const paths = fc.array(letters(), { minLength: 1, maxLength: 3 }).map((names) => `${names.join('/')}.z`);

  it('agrees with a regular expression, and never rules out the folder of a file that matches', () => {
    const property = fc.property(pieces, fc.array(paths, { minLength: 20, maxLength: 20 }), (parts, sample) => {
      const holeAt = (part, index) => (parts.indexOf(part) === index ? `(?<${part[1]}>[^/]+?)` : `\\k<${part[1]}>`);
      const pattern = new RegExp(`^r/${parts.map((part, index) => PIECES[part] ?? holeAt(part, index)).join('')}\\.z$`);
      const template = new PathTemplate(`r/${parts.join('')}.z`, 'match');
      for (const path of sample.map((each) => `r/${each}`)) {
        const [found, expected] = [template.match(path), pattern.exec(path)];
        expect(found && [found.get('x')?.text, found.get('y')?.text]).toEqual(
          expected ? [expected.groups?.x, expected.groups?.y] : undefined,
        );
        if (found) expect(template.prospects(path.slice(0, path.lastIndexOf('/')))).not.toEqual([]);
      }
    });
    fc.assert(property, SEEDED);
  });

  /** Each try of a template's fixed text is one call. */
  function triesOf(template, path) {
    const { startsWith } = String.prototype;
    let tries = 0;
    String.prototype.startsWith = function (...args) {
      tries++;
      return startsWith.apply(this, args);
    };
    try {
      template.match(path);
    } finally {
      String.prototype.startsWith = startsWith;
    }
    return tries;
  }

  it('takes linear time', () => {
    const greedy = fc.array(fc.constantFrom('*a', '{}a', '{}', '/**/a', '{a,aa}', '{*,a}a'), {
      minLength: 1,
      maxLength: 12,
    });
    const property = fc.property(greedy, fc.constantFrom('a', 'aaaaaaa/'), (parts, unit) => {
      const text = parts.map((part, index) => part.replace('{}', `{h${index}}`)).join('');
      const path = unit.repeat(2000 / unit.length);
      expect(triesOf(new PathTemplate(`${text}b`, 'match'), path)).toBeLessThan(8 * (parts.length + 1) * path.length);
    });
    fc.assert(property, { ...SEEDED, numRuns: 100 });
  });

  it('refuses quickly where repeated holes would take longer', () => {
    const template = new PathTemplate('{a}{b}{c}*{a}{b}{c}x', 'match');
    expect(() => template.match('a'.repeat(1000))).toThrow(/too many ways/);
  });

  it.for([
    ['v{release}/**', ['', 'v1', 'v1/deep'], ['docs', 'v']],
    ['{d:YYYY/MM}/*.csv', ['2026', '2026/01'], ['latest', '2026/13', '2026/01/old']],
    ['*.csv', ['any', 'any/deeper'], []],
  ])('%s rules out folders', async ([template, wanted, unwanted]) => {
    const filters = await Filters.for({ to: '/to/', match: [template] });
    expect([...wanted, ...unwanted].filter((folder) => filters.wantsFolder(folder))).toEqual(wanted);
    expect(filters.mayRuleOutBelow('')).toBe(unwanted.length > 0);
  });
});

describe('layout', () => {
  async function named(fields, file) {
    const request = { ...checkRequest({ source: 'list', ...fields }), to: '/to/' };
    const namer = new Namer(request, await Filters.for(request), Date.parse('2026-03-01T23:59Z'));
    return namer.name({ url: 'https://example.org/a', ...file });
  }

  it.for([
    [{ layout: '{stem}/{name:lower}/{path}' }, { path: 'D/A.tar.gz' }, 'A/a.tar.gz/D/A.tar.gz'],
    [{ layout: '{stem}-{name}', decompress: true }, { path: 'a.csv.gz' }, 'a-a.csv'],
    [{ layout: '{landed}/{modified:YYYY/M}' }, { lastModifiedMs: 0 }, '2026-03-01/1970/1'],
    [{ match: 'x{d:DD-MM-YY}', layout: '{d}/{d:YYYY/DDD}' }, { path: 'x01-02-26' }, '01-02-26/2026/032'],
    [{ layout: '{name}/{Day of Year}' }, { columns: { name: 'column', 'Day of Year': '7' } }, 'a/7'],
    [{ layout: '{at:YYYY/MM}/{name}' }, { columns: { at: '2026-01-31T23:30-02:00' } }, '2026/02/a'],
    [
      { layout: '{a}/{b}/{c}/x' },
      { columns: { a: '.rangehaul', b: '..', c: '/etc/../\0' } },
      '_rangehaul/__/_etc_..__/x',
    ],
    [{ match: '{up}x', layout: '{up}/{name}' }, { path: '..x' }, '__/..x'],
  ])('%j', async ([fields, file, path]) => expect((await named(fields, file)).name).toBe(path));

  it('never gives a path outside the destination', async () => {
    const values = fc.string({ unit: fc.constantFrom('.', '/', '\\', 'a', '\n'), minLength: 1, maxLength: 4 });
    const property = fc.asyncProperty(values, values, async (one, two) => {
      const { name } = await named({ layout: '{one}{two}/{two}/{path}' }, { path: one, columns: { one, two } });
      expect(name.split('/').filter((segment) => /^\.{0,2}$|\n/.test(segment))).toEqual([]);
      expect(name.split('/').length).toBeGreaterThan(2);
    });
    await fc.assert(property, SEEDED);
  });

  it('fails a file whose column is empty or no date', async () => {
    for (const at of ['', 'soon'])
      expect((await named({ layout: '{at:YYYY}' }, { columns: { at } })).file.failure.message).toMatch(/column at/);
  });

  it.for([
    [{ match: '{a' }, /match: .*never closed/],
    [{ match: 'a}' }, /has no \{ before/],
    [{ match: '{2020..2025}.csv' }, /\{2020..2025\} is not a hole/],
    [{ match: '{a,{b}}' }, /inside a choice/],
    [{ match: '{d:yyyyMMdd}' }, /\{d:yyyyMMdd\} has no date format/],
    [{ match: '{d:YYYYMMDDHHMM}' }, /Minutes are mm/],
    [{ match: '{name}.csv' }, /\{name\} has a meaning of its own/],
    [{ match: '[z-a]' }, /runs backwards/],
    [{ match: '{day}', newest: 'dya' }, /no hole "dya". Choose one of day, modified/],
    [{ newestCount: 2 }, /only with --newest/],
    [{ match: '{d:YYYYMMDD}/*', newest: 'd', require: '{d:YYYYMM}/ok' }, /require: .*needs \{d:YYYYMMDD\}/],
    [{ match: '{d:YYYY-mm}' }, /match: .*\{d\} has minutes \(mm\) but no hour/],
    [{ match: '{d:YYYY-MM}', layout: '{d:YYYY}/{d:mm}' }, /layout: .*\{d\} has minutes \(mm\) but no hour/],
    [{ layout: '{modified:YYYY/mm}/{name}' }, /A month is written MM/],
    [{ match: '{table}/{d}/*', newest: 'd', require: '{table}/{d}/ok' }, /require: .*any one \{table\}/],
    [{ match: '{d}', layout: '{d:YYYY}' }, /\{d\} is not a date/],
    [{ match: '{d:MMDD}', layout: '{d:YYYY}' }, /\{d\} has no year/],
    [{ layout: 'a/' }, /name is missing/],
    [{ layout: '../{name}' }, /relative to the destination/],
    [{ layout: '{member}' }, /needs --unpack/],
    [{ match: '{kind}', layout: '{knid}' }, /\{knid\} is neither .* There are \{kind\}, \{path\}/],
    [{ match: ['{kind}', 'b'], layout: '{kind}' }, /only some of/],
  ])('refuses %j', ([fields, message]) =>
    expect(named(fields, {})).rejects.toMatchObject({
      code: 'invalid_request',
      message: expect.stringMatching(message),
    }),
  );
});
