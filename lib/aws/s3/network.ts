// The SDK for JavaScript ignores the proxy variables and AWS_CA_BUNDLE, which the AWS command line obeys.
import { readFileSync } from 'node:fs';
import type { Agent } from 'node:https';
import { getProxyForUrl } from 'proxy-from-env';
import { RangehaulError, systemCode } from '../../errors.js';
import { createAgent } from '../../origin/network/agents.js';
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
export async function httpsAgentFor(endpoint: string, extraCa: string | undefined): Promise<Agent | undefined> {
  const url = parseUrl(endpoint);
  const proxy = getProxyForUrl(url.href) || undefined;
  if (!url.secure || !(proxy || extraCa)) return undefined;
  const agent = (await createAgent(url, proxy, extraCa)) as Agent;
  // The SDK names no protocol. A proxy's agent would guess it from the call stack, and then reuse no tunnel.
  Object.assign(agent.options, { protocol: 'https:' });
  return agent;
}
