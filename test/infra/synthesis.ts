// Small stacks for one test file, whose assemblies go into one folder.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { App, Stack } from 'aws-cdk-lib';
import { afterAll } from 'vitest';
import { Iam } from '../e2e/cloud/iam.js';
import { readAssembly, Template } from '../e2e/cloud/template.js';
// Turns CDK's slow validator off.
import './stacks.js';

export const folder = mkdtempSync(join(tmpdir(), 'rangehaul-cdk-'));
afterAll(() => rmSync(folder, { recursive: true }));

export const url = 'https://example.org/a.bin';
export const newStack = () => new Stack(new App({ outdir: folder }), 'Mirror');

export function synthesize(build, parameters = {}) {
  const stack = newStack();
  build(stack);
  const template = new Template(readAssembly(stack.node.root, stack));
  Object.assign(template.refs, parameters);
  const fn = (handler) => template.all('AWS::Lambda::Function').find(({ Handler }) => Handler === `${handler}.handler`);
  return { template, fn, iam: new Iam(template, []) };
}
