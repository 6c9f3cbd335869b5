// Writes docs/openapi.json. A test fails while that file is out of date.
import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { openApiDocument } from '../lib/api/openapi.js';

const FILE = 'docs/openapi.json';

writeFileSync(FILE, JSON.stringify(openApiDocument(), undefined, 2));
execFileSync(process.execPath, ['node_modules/@biomejs/biome/bin/biome', 'format', '--write', FILE]);
