import { presigner } from '../aws/s3/presigner.js';
import type { HaulRequest } from '../job/request.js';
import { locate } from '../remote/bytes/locate.js';
import { checkOptions, openFile, type ReadOptions } from '../remote/open-file.js';
import type { RemoteFile } from '../remote/remote-file.js';
import { type Addressing, withAddressing } from '../s3-addressing.js';
import { type NetworkOptions, standaloneSession } from './network.js';

export interface RemoteOptions extends ReadOptions, NetworkOptions, Pick<HaulRequest, 'timeout' | 'insecure'> {
  /** As for `haul`. */
  s3Addressing?: Addressing;
  /** Told what a read is waiting for. */
  onWarning?: (message: string) => void;
}

/** Opens an http(s), s3:// or public gs:// URL, or a path, for reading at any position. Close it when done. */
export async function openRemote(url: string | URL, options: RemoteOptions = {}): Promise<RemoteFile> {
  checkOptions(url, options);
  const env = withAddressing(process.env, options.s3Addressing);
  const location = locate(String(url), env);
  const home = location.kind === 'http' ? { url: location.url, headers: options.headers } : undefined;
  return openFile(location, { ...standaloneSession({ ...options, home }, env), presign: presigner(env) }, options);
}
