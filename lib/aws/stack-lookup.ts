import { CloudFormationClient, DescribeStacksCommand, type Stack } from '@aws-sdk/client-cloudformation';
import { RangehaulError } from '../errors.js';
import { SECOND } from '../units.js';
import { noCredentials } from './api-errors.js';
import { API_URL_OUTPUT } from './stack-outputs.js';

/** The URL of the one rangehaul API in a CloudFormation stack. */
export async function findApiUrl(stackName: string): Promise<string> {
  const outputs = (await describe(stackName))?.Outputs ?? [];
  const urls = outputs.filter((output) => output.Description === API_URL_OUTPUT).map((output) => output.OutputValue);
  if (urls.length === 1) return urls[0] as string;
  const problem =
    urls.length === 0
      ? 'has no rangehaul API among its outputs. Name the stack with the Rangehaul construct, once it has deployed.'
      : `has ${urls.length} rangehaul APIs. Choose one with --api: ${urls.join(', ')}`;
  throw new RangehaulError('invalid_request', `The stack ${stackName} ${problem}`, { field: 'stack' });
}

async function describe(stackName: string): Promise<Stack | undefined> {
  const requestHandler = { connectionTimeout: 10 * SECOND, requestTimeout: 30 * SECOND, throwOnRequestTimeout: true };
  const client = new CloudFormationClient({ requestHandler });
  const region = await regionOf(client);
  try {
    return (await client.send(new DescribeStacksCommand({ StackName: stackName }))).Stacks?.[0];
  } catch (cause) {
    const { name, message } = cause as Error;
    if (name === 'CredentialsProviderError') throw noCredentials(cause);
    if (name === 'ValidationError') {
      const problem = `There is no stack ${stackName} in ${region}. Check its name, AWS_REGION and AWS_PROFILE.`;
      throw new RangehaulError('invalid_request', problem, { field: 'stack', cause });
    }
    const remedy = 'It takes cloudformation:DescribeStacks; or give the URL with --api.';
    const code = /AccessDenied|Token|Signature/.test(name) ? 'unauthorized' : 'unavailable';
    throw new RangehaulError(code, `The stack ${stackName} could not be looked up (${message || name}). ${remedy}`, {
      cause,
    });
  } finally {
    client.destroy();
  }
}

/** The region of the usual AWS settings: the environment, then the profile. */
export async function regionOf(client = new CloudFormationClient({})): Promise<string> {
  return client.config.region().catch((cause) => {
    throw new RangehaulError('invalid_request', 'No AWS region is set. Set AWS_REGION, or one in your profile.', {
      cause,
    });
  });
}
