import { content, KiB, MiB } from '../../support/bytes.js';
import { running } from '../../support/providers/dataset.js';
import { startHuggingFace } from '../../support/providers/hugging-face.js';
import { synthesize } from '../cdk.js';
import { servePublishers } from '../publishers.js';

export async function scene({ reader, site }) {
  const main = { 'README.md': content(KiB), 'train.parquet': content(MiB), 'test.parquet': content(256 * KiB) };
  reader.env.HF_ENDPOINT = (await running(startHuggingFace({ main }))).url;
  return {
    'the publishers'() {
      servePublishers(site);
      const { intercept } = site;
      site.intercept = (x) => /^\/(trips|dumps)\//.test(x.path) && intercept(x);
    },
    synthesize: ({ text }) => synthesize(text.replace('rangehaul.yaml', `${reader.home}/rangehaul.yaml`)),
  };
}
