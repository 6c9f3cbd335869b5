import type { Session, Target } from '../../origin/session.js';
import { isS3Url } from '../../origin/url.js';
import { type ByteSource, ifVersion, type SizedVersion } from './byte-source.js';
import { openFileSource } from './file-source.js';
import { type HttpOptions, HttpSource, type Opened, probeHttp } from './http-source.js';
import { locate } from './locate.js';
import { spool } from './spool.js';

/** Opens whatever version is there now. `target.url` is the `url` of a Location. */
export function openSource(session: Session, target: Target, options: HttpOptions): Promise<Opened> {
  const { kind, url } = locate(target.url);
  if (kind === 'file') return openFileSource(url);
  return probeHttp(session, target, { ...options, allowHtml: options.allowHtml || isS3Url(url) });
}

export async function seekable(opened: Opened, { spoolBytes, signal }: HttpOptions): Promise<ByteSource> {
  return 'chunks' in opened ? spool(opened, spoolBytes, signal) : opened;
}

/** Opens a version that is known already. For a URL that takes no request. */
export async function openVersion(
  session: Session,
  target: Target,
  version: SizedVersion,
  options: HttpOptions,
): Promise<ByteSource> {
  if (locate(target.url).kind === 'url') return new HttpSource(session, target, version, options);
  return ifVersion(await seekable(await openSource(session, target, options), options), version, target.url);
}
