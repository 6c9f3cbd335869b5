import { readFileSync } from 'node:fs';
import { RangehaulError, systemCode } from '../../errors.js';

export function readCaBundle(path: string | undefined): string | undefined {
  try {
    return path ? readFileSync(path, 'utf8') : undefined;
  } catch (cause) {
    const message = `AWS_CA_BUNDLE names ${path}, which cannot be read (${systemCode(cause)}). Give a PEM file.`;
    throw new RangehaulError('invalid_request', message, { cause });
  }
}
