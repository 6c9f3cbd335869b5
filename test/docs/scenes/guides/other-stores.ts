import { running } from '../../../support/providers/dataset.js';
import { startS3 } from '../../../support/s3-server.js';

export async function scene({ reader }) {
  const minio = await running(startS3({ accessKeyIds: ['YOUR_KEY_ID'] }));
  const r2 = await running(startS3({ accessKeyIds: ['YOUR_R2_KEY_ID'], buckets: ['rain'], region: 'auto' }));
  // It would overrule the endpoints in the page's profiles.
  reader.env = { AWS_ENDPOINT_URL: '' };
  reader.standIns.push(
    ['http://minio.internal:9000', minio.url],
    ['https://ACCOUNT_ID.r2.cloudflarestorage.com', r2.url],
  );
}
