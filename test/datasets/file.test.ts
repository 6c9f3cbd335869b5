// biome-ignore-all lint/suspicious/noTemplateCurlyInString: ${NAME} is how a dataset names a variable.
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { stringify } from 'yaml';
import { filled, writtenRequest } from '../../lib/datasets/dataset.js';
import { DatasetsFile, MAX_FILE_BYTES } from '../../lib/datasets/file/file.js';

const read = (text, env = {}) => new DatasetsFile(Buffer.from(text), 'rangehaul.yaml', env);
const definitions = (text, env) =>
  Object.fromEntries(read(text, env).datasets.map((each) => [each.name, each.definition]));
const one = (fields) =>
  `datasets:\n  a:\n    source: https://example.org/\n${fields.map((line) => `    ${line}\n`).join('')}`;

const CLEAN = `# Données
defaults:
  to: 's3://lake/{dataset}/'
  connections: 4
datasets:
  rain:
    source: https://example.org/pluie/é/
    include: ['*.csv']
    delete: true
`;
const MEANT = {
  rain: {
    to: 's3://lake/{dataset}/',
    connections: 4,
    source: 'https://example.org/pluie/é/',
    include: ['*.csv'],
    delete: true,
  },
};

it.for([
  ['as it should be', CLEAN],
  ['with CRLF', CLEAN.replaceAll('\n', '\r\n')],
  ['with CR', CLEAN.replaceAll('\n', '\r')],
  ['with a byte-order mark', `\ufeff${CLEAN}`],
  ['in UTF-16', Buffer.from(`\ufeff${CLEAN}`, 'utf16le')],
  ['with comments, markers and no last line break', `---\n${CLEAN.replaceAll('\n', '   # why\n\n').trimEnd()}`],
  [
    'with a quoted number, one value for a list, and yes',
    CLEAN.replace('4', '"4"').replace("['*.csv']", "'*.csv'").replace('true', 'Yes'),
  ],
  ['with a folded address', CLEAN.replace('source: ', 'source: >\n      ')],
  ['as JSON with tabs', JSON.stringify({ $schema: 'x', datasets: MEANT }, undefined, '\t')],
  ['with anchors', CLEAN.replace('defaults:', 'shared: &s').replace('    delete', '    <<: *s\n    delete')],
])('a file %s gives the same datasets', ([, text]) => expect(definitions(text)).toEqual(MEANT));

it('text that looks like a number stays as it was typed', () => {
  const checksum = `${'1'.repeat(29)}e10`;
  const text = `datasets:\n  1.10: { url: https://example.org/a, checksum: ${checksum}, to: 007, tags: { year: 2026, ok: no } }`;
  expect(definitions(text)['1.10']).toMatchObject({ checksum, to: '007', tags: { year: '2026', ok: 'no' } });
});

it('any text survives the file, and the filling of variables', () => {
  const texts = fc.string({ unit: 'grapheme', minLength: 1 }).filter((text) => !/\$\{|\p{Cc}/u.test(text));
  const property = fc.property(texts, texts, (text, value) => {
    const headers = { 'X-A': text, 'X-B': '${B}' };
    const [dataset] = read(
      stringify({ datasets: { a: { url: 'https://example.org/a', headers } } }, { lineWidth: 0 }),
    ).datasets;
    expect(filled(writtenRequest(dataset), { B: value }).headers).toEqual({ 'X-A': text, 'X-B': value });
  });
  fc.assert(property, { seed: 24, numRuns: 200 });
});

it('to takes every placeholder', () => {
  const to = '${LAKE}/{dataset}{date}/{date-1d:YYYY/MM}/{{date}}/$${A}/';
  expect(definitions(one([`to: ${to}`])).a.to).toBe(to);
});

it('a default that does not apply is ignored, and null removes one', () => {
  const text = `defaults: { include: '*.csv', delete: true, maxDelete: 5, keep: 3, schedule: '@daily' }
datasets:
  one: { url: https://example.org/a, schedule: null }
  kept: { url: https://example.org/a, versioned: true }
  all: { source: https://example.org/, delete: false }`;
  expect(definitions(text)).toEqual({
    one: { url: 'https://example.org/a' },
    kept: { url: 'https://example.org/a', versioned: true, keep: 3, maxDelete: 5, schedule: '@daily' },
    all: { source: 'https://example.org/', include: ['*.csv'], delete: false, schedule: '@daily' },
  });
  expect(read(text).datasets.map((each) => writtenRequest(each).label)).toEqual([undefined, 'kept', 'all']);
});

it.for([
  ['sftp://ann:${V}@example.org/', 'p@ss/w:1%41', 'sftp://ann:p%40ss%2Fw%3A1%2541@example.org/'],
  ['https://${V}@example.org/', 'ann:p@ss', 'https://ann:p%40ss@example.org/'],
  ['https://example.org/?key=${V}&b=1', 'a+b&c%2B', 'https://example.org/?key=a%2Bb%26c%2B&b=1'],
  ['https://example.org/?${V}', 'a=1&b=2', 'https://example.org/?a=1&b=2'],
  ['${V}/data/', 'https://example.org/pub', 'https://example.org/pub/data/'],
  ['https://example.org/$${V/${V}', 'a', 'https://example.org/${V/a'],
  ['https://example.org/$${V}', 'unused', 'https://example.org/${V}'],
])('%s takes a variable as text', ([source, V, expected]) =>
  expect(filled({ source }, { V })).toEqual({ source: expected }),
);

describe('a mistake is named by its line', () => {
  it.for([
    [one(["inclde: '*.csv'"]), '4: a: inclde: There is no such field. Did you mean include?'],
    [one(['layout: {name}']), '4: a: layout: Expected a text. In YAML, one that starts with { needs quotes'],
    [one(['identity: key']), '4: a: identity: There is no such field. Give --identity to rangehaul run'],
    [one(['stale_after: 3d']), '4: a: stale_after: There is no such field. Did you mean staleAfter?'],
    [one(['cron: "@daily"']), '4: a: cron: There is no such field. Did you mean schedule?'],
    [one(['columns:', '  url: 1', '  siz: 2']), '6: a: columns.siz: There is no such field. Did you mean size?'],
    [one(['dryRun: true']), '4: a: dryRun: There is no such field.'],
    [one(['__proto__: {}']), '4: a: __proto__: There is no such field.'],
    [one(['headers:', '  __proto__: a']), '5: a: headers.__proto__: This name cannot be used.'],
    [one(['connections: many']), '4: a: connections: Expected'],
    [one(['include:', '  - a', '  - { b: c }']), '6: a: include.1: Expected'],
    [one(["match: '{day'"]), '4: a: match:'],
    [one(['url: https://example.org/a']), '3: a: source: Give exactly one of'],
    [one(["schedule: '61 * * * *'"]), '4: a: schedule: "61 * * * *" is not a cron expression.'],
    [one(["schedule: '0 0 30 2 *'"]), '4: a: schedule: "0 0 30 2 *" never comes.'],
    [one(['schedule: */5 * * * *']), /4: .*Put quotes/],
    [one(['include: *.csv']), /4: .*Put quotes/],
    [one(['layout: {day}/{name}']), /4: .*Put quotes/],
    [one(['timeZone: Europe/Berln']), '4: a: timeZone: "Europe/Berln" is not a time zone. Did you mean Europe/Berlin?'],
    [one(['staleAfter: soon']), '4: a: staleAfter: Give a duration'],
    [one(['notify: hooks.example.org/x']), '4: a: notify: Give a URL'],
    [one(['to: ${A:-b}']), '4: a: to: Write a variable as ${NAME}'],
    [one(['headers:', '  A: ${TOKEN']), '5: a: headers.A: Write a variable as ${NAME}'],
    [one(['headers:', '  A: ${{ secrets.TOKEN }}']), '5: a: headers.A: Write a variable as ${NAME}'],
    [one(['to: lake/{datset}/']), '4: a: to: There is no placeholder {datset}. Did you mean {dataset}?'],
    [one(['to: lake/{{dataset}}/']), '4: a: to: There is no placeholder {{dataset}}. Did you mean {dataset}?'],
    [one(['to: lake/{year:YYYY}/']), '4: a: to: There is no placeholder {year:YYYY}. Write {dataset} or {date}'],
    [one(['to: !env A']), '4: A value that starts with ! needs quotes.'],
    [one(['schedule: ${WHEN}']), '4: a: schedule: The variable WHEN is not set.'],
    [one(['source: https://example.org/b']), '4: source is given twice. It is also on line 3.'],
    [`${one([])}\tb: {}\n`, '4: This line is indented with a tab.'],
    [`${one([])}  A: { url: https://example.org/a }\n`, '4: The name A differs from another only in case.'],
    [`${one([])}  ../b: { url: https://example.org/a }\n`, '4: ../b: "../b" cannot name a dataset.'],
    [`${one([])}  b:\n  url: https://example.org/a\n`, '4: b: A dataset has fields'],
    [
      `${one(['to: lake'])}  b: { source: https://example.org/b, label: a, to: ./lake/ }\n`,
      '5: b: label: The dataset a has the same label and destination.',
    ],
    [`${one([])}---\n${one([])}`, '4: A second document'],
    [`defaults:\n  shedule: x\n${one([])}`, '2: defaults: shedule: There is no such field. Did you mean schedule?'],
    [`defaults:\n  partSize: 1\n${one([])}`, '2: a: partSize: It must be at least'],
    [`default: &d\n  to: x\n${one([])}`, '1: There is no section default. Did you mean defaults?'],
    [`x-a: &a\n  timeout: never\n${one(['<<: *a'])}`, '2: a: timeout:'],
    [`\`\`\`yaml\n${one([])}\`\`\``, '1: This line is a Markdown fence.'],
    [one(['to:\u00a0a', 'delete: true']), '4: This line has a no-break space.'],
    ['', '1: There are no datasets.'],
    [Buffer.from(one(['to: données']), 'latin1'), '4: This line is not UTF-8.'],
  ])('%#', ([text, message]) => {
    expect(() => read(text)).toThrow(typeof message === 'string' ? `rangehaul.yaml:${message}` : message);
  });

  it("but not by a variable's value", () => {
    expect(() => read(one(['timeout: ${T}']), { T: 'hush-hush' })).toThrow('"${T}" is not a duration');
  });

  it('though a variable is not set', () => {
    expect(read(one(['match: ${M}', 'newest: day', 'notify: ${N}'])).datasets).toHaveLength(1);
    expect(() => read('datasets:\n  a: { source: "${S}", newest: day }')).toThrow(/:2: a: newest: There is no hole/);
  });
});

describe('a file beyond a limit is refused', () => {
  const laughs = Array.from({ length: 12 }, (_, n) => `x-${n + 1}: &a${n + 1} [${`*a${n}, `.repeat(9)}]`);
  const many = Array.from({ length: 1001 }, (_, n) => `  d${n}: { url: https://example.org/a }`);
  it.for([
    [`x-0: &a0 ha\n${laughs.join('\n')}`, /250000 values/],
    [`x-0: &a ha\nx-1: [${'*a, '.repeat(10_001)}]`, /10000 aliases/],
    ['x-0: &a [*a]', /No anchor above/],
    [`x-0: ${'['.repeat(5000)}${']'.repeat(5000)}`, /nested 16 deep/],
    [`datasets:\n${many.join('\n')}`, /1000 datasets/],
    ['#'.repeat(MAX_FILE_BYTES + 1), /larger than 2.0 MiB/],
  ])('%#', ([text, message]) => expect(() => read(text)).toThrow(message));
});

describe('a file for a deployment', () => {
  const withSource = (source) => one([]).replace('https://example.org/', source);
  it.for([
    [one(['notify: https://hooks.example.org/hush']), '4: a: notify:'],
    [one(['headers:', '  Authorization: Bearer hush']), '5: a: headers.Authorization:'],
    [withSource('sftp://ann:hush@example.org/'), '3: a: source:'],
    [withSource('sftp://${USER}:hush@example.org/'), '3: a: source:'],
    [withSource('https://example.org/?a=${A}&api_key=hush'), '3: a: source:'],
    [withSource('https://example.org/a?sv=1&sig=hush'), '3: a: source:'],
  ])('may hold no secret %#', ([text, place]) => {
    expect(() => read(text, 'deployment')).toThrow(new RegExp(`^(?!.*hush)rangehaul.yaml:${place}.*prop variables`));
  });

  it.for(['constructor', '__proto__', 'toString'])('takes %s for a variable like any other', (name) => {
    const variable = `\${${name}}`;
    const text = one([`notify: ${variable}`, `timeout: ${variable}`]);
    expect(definitions(text, 'deployment').a).toMatchObject({ notify: variable, timeout: variable });
  });

  it('keeps its variables unexpanded', () => {
    const text = withSource("sftp://ann:${P}@example.org/?session=117\n    ping: '${PING}/{dataset}'");
    expect(definitions(text, 'deployment').a).toEqual({
      source: 'sftp://ann:${P}@example.org/?session=117',
      ping: '${PING}/{dataset}',
    });
  });
});
