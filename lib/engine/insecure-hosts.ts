import { invalidField } from '../errors.js';
import type { CheckedRequest } from '../job/request.js';
import { namesHost } from '../origin/login/credentials.js';
import { isFileServerUrl, isHttpUrl, parseUrl } from '../origin/url.js';

/** Refuses early what can be told from the request. The transport holds every connection to the same list. */
export function assertMayBeInsecure(request: Partial<CheckedRequest>, hosts: readonly string[]): void {
  const { insecure, url, source, archive, files, trustHosts = [] } = request;
  const own = url ?? source ?? archive ?? files?.[0]?.url ?? '';
  const isNamed = (host: string): boolean =>
    !(isHttpUrl(own) || isFileServerUrl(own)) || namesHost(host, parseUrl(own)) || trustHosts.includes(host);
  if (insecure && !hosts.some(isNamed))
    throw invalidField('insecure', 'A stack allows it only for the hosts that its deployer names in insecureHosts.');
}
