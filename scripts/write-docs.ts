// Writes the files of docs/ that are made from the code. A test fails while any is out of date.
import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { openApiDocument } from '../lib/api/openapi.js';
import { datasetsFileSchema } from '../lib/datasets/json-schema.js';
import { optionsPage } from './options-page.js';

writeFileSync('docs/options.md', optionsPage());

const FILES = { 'docs/openapi.json': openApiDocument(), 'docs/rangehaul.schema.json': datasetsFileSchema() };

for (const [path, document] of Object.entries(FILES)) writeFileSync(path, JSON.stringify(document, undefined, 2));
execFileSync(process.execPath, ['node_modules/@biomejs/biome/bin/biome', 'format', '--write', ...Object.keys(FILES)]);
