import { SecretsManagerClient } from '@aws-sdk/client-secrets-manager';
import { clientOptions } from '../lib/aws/sdk.js';
import { secretCredentials } from '../lib/aws/secret-credentials.js';
import { systemClock } from '../lib/clock.js';
import type { Ports } from '../lib/engine/engine.js';
import { namesHost } from '../lib/origin/login/credentials.js';
import { createAddressGuard } from '../lib/origin/network/address-guard.js';
import { NodeTransport } from '../lib/origin/network/node-transport.js';
import type { Settings } from './settings.js';

/** How a function reaches origins. It uses no proxy, because the guard could not see the address behind one. */
export function originPorts(settings: Settings): Pick<Ports, 'transport' | 'credentials'> {
  const credentials = secretCredentials(new SecretsManagerClient(clientOptions()), settings.secrets, systemClock);
  const { insecureHosts } = settings;
  const transport = new NodeTransport({
    guard: createAddressGuard(settings.addressPolicy),
    tlsFor: async (url, { insecure }) => ({
      ...(await credentials.tlsFor(url)),
      insecure: insecure && insecureHosts.some((host) => namesHost(host, url)),
    }),
  });
  return { transport, credentials };
}
