import type { HaulRequest } from '../job/request.js';
import type { SourceOptions } from '../origin/protocols/access.js';
import { locate } from '../remote/bytes/locate.js';
import { checkOptions, openFile, type ReadOptions } from '../remote/open-file.js';
import type { RemoteFile } from '../remote/remote-file.js';
import { type Addressing, withAddressing } from '../s3-addressing.js';
import { type NetworkOptions, standaloneSession } from './network.js';

export interface RemoteOptions
  extends ReadOptions,
    NetworkOptions,
    SourceOptions,
    Pick<HaulRequest, 'timeout' | 'insecure'> {
  /** As for `haul`. */
  s3Addressing?: Addressing;
  /** Told what a read is waiting for. */
  onWarning?: (message: string) => void;
}

/** Opens an http(s), s3, sftp, ftp(s) or public gs URL, or a path, for reading at any position. Close it when done. */
export async function openRemote(url: string | URL, options: RemoteOptions = {}): Promise<RemoteFile> {
  checkOptions(url, options);
  const env = withAddressing(process.env, options.s3Addressing);
  const location = locate(String(url), env);
  const home = location.kind === 'url' ? { url: location.url, headers: options.headers } : undefined;
  return openFile(location, standaloneSession({ ...options, home }, env), options);
}
