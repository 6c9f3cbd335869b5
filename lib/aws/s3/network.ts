// The SDK for JavaScript ignores the proxy variables and AWS_CA_BUNDLE, which the AWS command line obeys.
import { readFileSync } from 'node:fs';
import type { Agent } from 'node:https';
import type { Environment } from '../../environment.js';
import { RangehaulError, systemCode } from '../../errors.js';
import { createAgent } from '../../origin/network/agents.js';
import { proxyFor } from '../../origin/network/proxy-variables.js';
import { parseUrl } from '../../origin/url.js';

export function readCaBundle(path: string | undefined): string | undefined {
  try {
    return path ? readFileSync(path, 'utf8') : undefined;
  } catch (cause) {
    const message = `AWS_CA_BUNDLE names ${path}, which cannot be read (${systemCode(cause)}). Give a PEM file.`;
    throw new RangehaulError('invalid_request', message, { cause });
  }
}

/** Nothing where the SDK's own agent will do. An endpoint in plain HTTP is taken to be near, and reached directly. */
export async function httpsAgentFor(
  endpoint: string,
  ca: string | undefined,
  env: Environment,
): Promise<Agent | undefined> {
  const url = parseUrl(endpoint);
  const proxy = url.secure ? proxyFor(url, env) : undefined;
  return url.secure && (proxy || ca) ? ((await createAgent(url, proxy, { ca })) as Agent) : undefined;
}
