import { content, KiB, MiB } from '../../support/bytes.js';
import { running } from '../../support/providers/dataset.js';
import { startHuggingFace } from '../../support/providers/hugging-face.js';

export async function scene({ reader }) {
  const main = { 'README.md': content(KiB), 'train.parquet': content(MiB), 'test.parquet': content(256 * KiB) };
  reader.env.HF_ENDPOINT = (await running(startHuggingFace({ main }))).url;
}
