import { RangehaulError } from '../../errors.js';
import type { Session, Target } from '../../origin/session.js';
import { printable } from '../../text.js';
import { orAbort } from '../or-abort.js';
import { type ByteSource, ifVersion, type SizedVersion } from './byte-source.js';
import { openFileSource } from './file-source.js';
import { type HttpOptions, HttpSource, type Opened, probeHttp } from './http-source.js';
import { locate } from './locate.js';
import { spool } from './spool.js';

/** Gives a URL from which the object at `s3://bucket/key` can be read. It is called again when that has expired. */
export type Presign = (location: string) => Promise<string>;

export interface OpenOptions extends HttpOptions {
  presign: Presign;
}

/** Opens whatever version is there now. `target.url` is the `url` of a Location. */
export function openSource(session: Session, target: Target, options: OpenOptions): Promise<Opened> {
  const { kind, url } = locate(target.url);
  if (kind === 'file') return openFileSource(url);
  return kind === 's3' ? openS3(session, url, options) : probeHttp(session, target, options);
}

export async function seekable(opened: Opened, { spoolBytes, signal }: HttpOptions): Promise<ByteSource> {
  return 'chunks' in opened ? spool(opened, spoolBytes, signal) : opened;
}

/** Opens a version that is known already. For an http(s) URL that takes no request. */
export async function openVersion(
  session: Session,
  target: Target,
  version: SizedVersion,
  options: OpenOptions,
): Promise<ByteSource> {
  if (locate(target.url).kind === 'http') return new HttpSource(session, target, version, options);
  return ifVersion(await seekable(await openSource(session, target, options), options), version, target.url);
}

/** An object is read through a signed URL, and so with the same retries and checks as any other. */
async function openS3(session: Session, location: string, options: OpenOptions): Promise<Opened> {
  const renew = (): Promise<string> => options.presign(location);
  try {
    const url = await orAbort(renew(), options.signal);
    return await probeHttp(session, { url }, { ...options, allowHtml: true, renew });
  } catch (cause) {
    const code = cause instanceof RangehaulError && cause.code;
    const name = printable(location);
    if (code === 'not_found') throw new RangehaulError(code, `${name} does not exist. Check its key.`, { cause });
    if (code !== 'refused' && code !== 'write_denied') throw cause;
    const message = `${name} cannot be read. Check its key, the AWS credentials, and that they allow s3:GetObject.`;
    throw new RangehaulError('refused', message, { cause });
  }
}
