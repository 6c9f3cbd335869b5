import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { openApiDocument } from '../../lib/api/openapi.js';
import { datasetsFileSchema } from '../../lib/datasets/json-schema.js';

const committed = readFileSync('docs/openapi.json', 'utf8');

test('docs/openapi.json is current; `npm run docs` writes it', () => {
  expect(JSON.parse(committed)).toEqual(JSON.parse(JSON.stringify(openApiDocument())));
});

test('docs/rangehaul.schema.json is current too', () => {
  expect(JSON.parse(readFileSync('docs/rangehaul.schema.json', 'utf8'))).toEqual(datasetsFileSchema());
});

test('it refers to each of its schemas, and to no other', () => {
  const referred = new Set([...committed.matchAll(/"\$ref": "(.*?)"/g)].map(([, pointer]) => pointer));
  const defined = Object.keys(JSON.parse(committed).components.schemas).map((name) => `#/components/schemas/${name}`);
  expect([...referred].sort()).toEqual(defined.sort());
});
