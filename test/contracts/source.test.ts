import { afterEach, describe, onTestFinished, vi } from 'vitest';
import { startFtp } from '../support/file-servers/ftp.js';
import { servedFolder } from '../support/file-servers/served-folder.js';
import { startSftp } from '../support/file-servers/sftp.js';
import { startS3 } from '../support/s3-server.js';
import { fileServerContract, sourceContract } from './source.js';

afterEach(() => vi.unstubAllEnvs());

describe('SFTP', () => fileServerContract(() => servedFolder(startSftp)));

describe('FTP', () => fileServerContract(() => servedFolder(startFtp)));

describe('a private bucket', () =>
  sourceContract(async () => {
    const s3 = await startS3({ pageSize: 2 });
    onTestFinished(s3.close);
    vi.stubEnv('AWS_ENDPOINT_URL_S3', s3.url);
    const urlOf = (key) => `s3://bucket/${key}`;
    return { urlOf, put: (key, bytes) => s3.seed(urlOf(key), bytes), remove: (key) => s3.objects.delete(urlOf(key)) };
  }));
