import { RangehaulError, systemCode } from './errors.js';

const WRITE_FAULTS: Record<string, string> = {
  EISDIR: 'it is a folder. Choose another name, or end the path with / to write into it.',
  ENOTDIR: 'part of its path is a file, not a folder. Choose another place.',
  EEXIST: 'part of its path is a file, not a folder. Choose another place.',
  ENAMETOOLONG: 'its name or path is too long for the file system. Choose a shorter one.',
  EMFILE: 'too many files are open. Use fewer connections, or raise ulimit -n.',
};

/** Classifies what the file system reports. Anything else, such as an abort's reason, passes through. */
export function diskError(cause: unknown, path: string): unknown {
  const code = cause instanceof RangehaulError ? undefined : systemCode(cause);
  if (code === undefined || code === 'ABORT_ERR') return cause;
  if (['ENOSPC', 'EDQUOT', 'EFBIG'].includes(code)) {
    return new RangehaulError(
      'disk_full',
      `There is no room for ${path} (${code}). Free some space, or choose another disk.`,
      { cause },
    );
  }
  if (['EACCES', 'EPERM', 'EROFS'].includes(code)) {
    return new RangehaulError(
      'write_denied',
      `Access to ${path} is denied (${code}). Check its folder's permissions.`,
      { cause },
    );
  }
  return new RangehaulError(
    'write_failed',
    `${path} cannot be used: ${WRITE_FAULTS[code] ?? `the system says ${code}.`}`,
    { cause },
  );
}

export async function onDisk<T>(path: string, action: () => Promise<T>): Promise<T> {
  try {
    return await action();
  } catch (error) {
    throw diskError(error, path);
  }
}

/** For `catch`: turns "no such file" into nothing. */
export function ifMissing(error: unknown): undefined {
  if (systemCode(error) !== 'ENOENT') throw error;
  return undefined;
}
