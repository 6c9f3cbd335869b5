export { type ErrorCode, type Failure, RangehaulError } from './errors.js';
export type { FileState, Job, JobFile, JobState } from './job/job.js';
export type { HaulRequest, SourceFile } from './job/request.js';
export { type HaulOptions, haul } from './local/haul.js';
export type { CredentialFunction } from './local/network.js';
export {
  type BlockCache,
  MemoryBlockCache,
  openRemote,
  type RemoteCursor,
  type RemoteFile,
  type RemoteOptions,
  type SparseCopy,
} from './remote/open-remote.js';
export type { HostContext, HostFile, HostPage, HostPlugin, HostReply, HostRequest } from './sources/plugin.js';
