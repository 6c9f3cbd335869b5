// The Terraform section of docs/deploying.md, followed as far as its plan.
import { cpSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { blocksOf } from '../docs/page.js';
import { Moto } from './moto.js';
import { MODULE, TOOLS } from './tools.js';

const blockIn = (language) => blocksOf('docs/deploying.md').find((block) => block.language === language).text;

it("the manual's main.tf and rangehaul.yaml give a plan", async () => {
  const moto = new Moto();
  onTestFinished(() => moto.close());
  await moto.start();
  cpSync(MODULE, join(moto.folder, 'modules/rangehaul'), { recursive: true });
  writeFileSync(join(moto.folder, 'rangehaul.yaml'), blockIn('yaml'));
  writeFileSync(join(moto.folder, 'main.tf'), blockIn('hcl'));

  await moto.run(TOOLS.tofu, ['init', `-plugin-dir=${TOOLS.providers}`]);
  const plan = await moto.run(TOOLS.tofu, ['plan', '-no-color']);
  expect(plan).toMatch(/aws_lambda_layer_version\.datasets\S* will be created/);
  expect(plan).not.toContain('Warning:');
});
