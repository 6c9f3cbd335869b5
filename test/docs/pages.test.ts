// The README, each guide and each page that has a scene, followed as their reader would.
// A scene, in the file of the page's name under scenes/, supplies what the page takes for granted.
import { existsSync } from 'node:fs';
import { basename, resolve } from 'node:path';
import { it } from 'vitest';
import { running } from '../support/providers/dataset.js';
import { startS3 } from '../support/s3-server.js';
import { IS_THOROUGH } from '../support/thorough.js';
import { synthesize } from './cdk.js';
import { startExampleOrg } from './example-org.js';
import { follow } from './follow.js';
import { pagesIn } from './page.js';
import { newReader } from './reader.js';

/** These deploy a stack, run every command under a policy, or sync many times. */
const SLOW = ['deploying.md', 'iam-policy.md', 'load-changes.md'];

const sceneOf = (page) => resolve('test/docs/scenes', page.replace('docs/', '').replace(/md$/, 'ts'));

const pages = ['README.md', ...pagesIn('docs')]
  .filter((page) => page.startsWith('docs/guides/') || existsSync(sceneOf(page)))
  .filter((page) => IS_THOROUGH || !SLOW.includes(basename(page)));

it.for(pages)('%s does what it shows', async (page, { skip }) => {
  const { scene } = existsSync(sceneOf(page)) ? await import(sceneOf(page)) : {};
  const reader = newReader();
  const [site, s3] = await Promise.all([startExampleOrg(reader), running(startS3())]);
  reader.env = { ...s3.env };
  const leftOut = await follow(page, reader, {
    synthesize: ({ text }) => synthesize(text.replace("fromAsset('", `fromAsset('${reader.home}/`)),
    ...(await scene?.({ page, reader, site, s3 })),
  });
  skip(leftOut.length > 0, leftOut.map(({ place, needs }) => `${place} needs ${needs}`).join(', '));
});
