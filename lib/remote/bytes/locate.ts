import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Environment } from '../../environment.js';
import { RangehaulError } from '../../errors.js';
import { encodePath, isFileServerUrl, isHttpUrl, redactUrl } from '../../origin/url.js';

export interface Location {
  kind: 'url' | 'file';
  /** A URL that a session can fetch, or an absolute path. */
  url: string;
}

/** Tells where a file is. A public gs:// object is an ordinary URL. */
export function locate(text: string, env: Environment = {}): Location {
  if (isHttpUrl(text) || isFileServerUrl(text)) return { kind: 'url', url: text };
  const [, scheme, bucket, key] = /^([a-z][a-z\d+.-]+):\/\/([^/]*)\/?(.*)$/is.exec(text) ?? [];
  const refuse = (problem: string): never => {
    throw new RangehaulError('invalid_request', `"${redactUrl(text).slice(0, 200)}" ${problem}`);
  };
  if (scheme === undefined) return { kind: 'file', url: resolve(text) };
  if (/^file$/i.test(scheme)) {
    try {
      return { kind: 'file', url: fileURLToPath(text) };
    } catch {
      refuse('is not a file: URL of this machine. Give the path itself.');
    }
  }
  if (!/^(s3|gs)$/i.test(scheme)) refuse('cannot be read. Give an http(s), s3, gs, sftp or ftp(s) URL, or a path.');
  if (!key || !/^[\w.-]+$/.test(bucket ?? '')) refuse(`names no object. Write ${scheme}://bucket/key.`);
  if (/^s3$/i.test(scheme)) return { kind: 'url', url: `s3://${bucket}/${key}` };
  const host = env.STORAGE_EMULATOR_HOST?.replace(/\/$/, '') || 'https://storage.googleapis.com';
  return { kind: 'url', url: `${isHttpUrl(host) ? host : `http://${host}`}/${bucket}/${encodePath(key as string)}` };
}
