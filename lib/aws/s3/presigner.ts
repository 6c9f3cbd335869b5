import type { Environment } from '../../environment.js';
import type { Presign } from '../../remote/bytes/open-source.js';

/** The SDK loads only when an object is first read. */
export function presigner(env: Environment): Presign {
  return async (location) => {
    const [{ createS3Client }, { presignGet }] = await Promise.all([import('./client.js'), import('./presign.js')]);
    const client = createS3Client(env);
    return presignGet(client, location).finally(() => client.close());
  };
}
