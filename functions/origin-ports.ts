import { SecretsManagerClient } from '@aws-sdk/client-secrets-manager';
import { OwnLogins } from '../lib/aws/s3-source/login.js';
import { S3SourceTransport } from '../lib/aws/s3-source/transport.js';
import { clientOptions } from '../lib/aws/sdk.js';
import { secretCredentials } from '../lib/aws/secret-credentials.js';
import { systemClock } from '../lib/clock.js';
import type { Ports } from '../lib/engine/engine.js';
import { namesHost } from '../lib/origin/login/credentials.js';
import { createAddressGuard } from '../lib/origin/network/address-guard.js';
import { NodeTransport } from '../lib/origin/network/node-transport.js';
import type { TlsSettings } from '../lib/origin/network/tls-settings.js';
import { ProtocolRouter } from '../lib/origin/protocols/router.js';
import type { SendOptions } from '../lib/origin/transport.js';
import type { Url } from '../lib/origin/url.js';
import type { Settings } from './settings.js';

const NOT_GRANTED = 'A stack uses its own rights only under its destination.';

/** How a function reaches origins. It uses no proxy, because the guard could not see the address behind one. */
export function originPorts(settings: Settings): Pick<Ports, 'transport' | 'credentials'> {
  const credentials = secretCredentials(new SecretsManagerClient(clientOptions()), settings.secrets, systemClock);
  const { insecureHosts } = settings;
  const guard = createAddressGuard(settings.addressPolicy);
  const tlsFor = async (url: Url, { insecure }: Pick<SendOptions, 'insecure'>): Promise<TlsSettings> => ({
    ...(await credentials.tlsFor(url)),
    insecure: insecure && insecureHosts.some((host) => namesHost(host, url)),
  });
  const http = new NodeTransport({ guard, tlsFor });
  const logins = new OwnLogins(settings.env);
  const buckets = new S3SourceTransport({
    anonymous: http,
    signed: new NodeTransport(),
    loginFor: (location, _, { access = { isNamed: false } }) =>
      logins.forCaller(location, access, [settings.grant], NOT_GRANTED),
  });
  const transport = new ProtocolRouter({
    http,
    guard,
    tlsFor,
    sshFor: async (_, { access }) => ({
      keys: [],
      hostKey: access?.hostKey,
      remedy: 'Check the user and the password.',
    }),
    loadS3: async () => buckets,
  });
  return { transport, credentials };
}
