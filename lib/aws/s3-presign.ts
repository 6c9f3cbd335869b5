import { GetObjectCommand, HeadObjectCommand, type S3Client } from '@aws-sdk/client-s3';
import type { RegionalS3 } from './s3-client.js';
import { absentAsNothing } from './s3-exclusive.js';

/** The longest that S3 allows. */
const LIFETIME_SECONDS = 7 * 24 * 3600;

type Signer = Awaited<ReturnType<S3Client['config']['signer']>>;
type Request = Parameters<Signer['sign']>[0];
type Presigner = Signer & { presign(request: Request, options: { expiresIn: number }): Promise<Request> };

/**
 * A URL from which any HTTP client can GET the object, by range too. Its query is a secret. It works for seven days,
 * or until temporary credentials expire; after a 400 or 403, ask for a new one.
 */
export function presignGet(client: RegionalS3, location: string): Promise<string> {
  return client.call(location, async (sdk, object) => {
    // A signature holds only in the bucket's region, and this request finds it.
    await sdk.send(new HeadObjectCommand(object)).catch(absentAsNothing);
    const request = await unsent(sdk, new GetObjectCommand(object));
    const host = request.headers.host as string;
    const signer = (await sdk.config.signer()) as Presigner;
    const { query = {} } = await signer.presign(
      { ...request, query: {}, headers: { host, 'X-Amz-Content-Sha256': 'UNSIGNED-PAYLOAD' } },
      { expiresIn: LIFETIME_SECONDS },
    );
    return `${request.protocol}//${host}${request.path}?${new URLSearchParams(query as Record<string, string>)}`;
  });
}

/** The request that the SDK would send, with its endpoint resolved and its key escaped. */
async function unsent(sdk: S3Client, command: GetObjectCommand): Promise<Request> {
  let request: unknown;
  command.middlewareStack.add(
    () => async (args) => {
      request = args.request;
      return { output: { $metadata: {} }, response: {} };
    },
    { step: 'build', priority: 'low' },
  );
  await sdk.send(command);
  return request as Request;
}
