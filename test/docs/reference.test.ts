import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { createProgram } from '../../lib/cli/program.js';
import { definitionSchema } from '../../lib/datasets/dataset.js';
import { ERROR_CODES } from '../../lib/errors.js';
import { requestSchema } from '../../lib/job/request-schema.js';
import { optionsPage } from '../../scripts/options-page.js';

const options = readFileSync('docs/options.md', 'utf8');
const columnOf = (page, at) => page.match(/^\|.*/gm).map((row) => row.split(/(?<!\\)\|/)[at + 1].trim());
const fields = Object.keys(requestSchema.shape);

it('docs/options.md is current; `npm run docs` writes it', () => expect(options).toBe(optionsPage()));

it('every flag and every field has a row', () => {
  const flags = createProgram({}, () => {}).commands.flatMap((command) => command.options.map(({ long }) => long));
  const shown = columnOf(options, 0).flatMap((cell) => cell.match(/--[\w-]+/g) ?? []);
  expect(shown.sort()).toEqual([...new Set(flags)].sort());
  expect(fields.filter((field) => !columnOf(options, 1).includes(`\`${field}\``))).toEqual([]);
});

it('the page names the fields that rangehaul.yaml lacks', () => {
  const lacking = fields.filter((field) => !(field in definitionSchema.shape));
  expect(options).toContain(`rangehaul.yaml has no ${lacking.map((field) => `\`${field}\``).join(' or ')},`);
});

it('every error code has a row', () => {
  const shown = columnOf(readFileSync('docs/failures.md', 'utf8'), 0).flatMap(
    (cell) => cell.match(/(?<=`)\w+(?=`)/g) ?? [],
  );
  expect(shown.sort()).toEqual(ERROR_CODES.toSorted());
});
