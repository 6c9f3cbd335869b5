import { RangehaulError, systemCode } from '../../errors.js';
import type { Url } from '../url.js';

const ADD_CA = 'If you trust its issuer, give that certificate with --ca or NODE_EXTRA_CA_CERTS.';

const CERTIFICATE_FAULTS: Record<string, string> = {
  CERT_HAS_EXPIRED: "has expired. Tell the site's owner, or check this machine's clock.",
  CERT_NOT_YET_VALID: "is not valid yet. Check this machine's clock.",
  DEPTH_ZERO_SELF_SIGNED_CERT: `is self-signed. ${ADD_CA}`,
  SELF_SIGNED_CERT_IN_CHAIN: `comes from an authority that is not trusted. ${ADD_CA}`,
  UNABLE_TO_GET_ISSUER_CERT_LOCALLY: `comes from an authority that is not trusted. ${ADD_CA}`,
  UNABLE_TO_VERIFY_LEAF_SIGNATURE: `comes without a chain to a trusted authority. ${ADD_CA}`,
  ERR_TLS_CERT_ALTNAME_INVALID: "is for another host name. Check the URL's host.",
};

const CONNECTION_FAULTS: Record<string, string> = {
  ENOTFOUND: "was not found in DNS. Check the URL's spelling.",
  EAI_AGAIN: "could not be looked up in DNS. Check this machine's network.",
  ECONNREFUSED: 'refused the connection. Check the host, the port and any proxy setting.',
  ECONNRESET: 'cut the connection.',
  EPIPE: 'cut the connection.',
  EHOSTUNREACH: "cannot be reached. Check this machine's network and proxy settings.",
  ENETUNREACH: "cannot be reached. Check this machine's network and proxy settings.",
};

/** Classifies what Node's sockets, TLS and HTTP parser report. */
export function networkError(cause: Error, { host }: Url): RangehaulError {
  if (cause instanceof RangehaulError) return cause;
  const code = systemCode(cause) ?? '';
  if (code in CERTIFICATE_FAULTS || code.includes('CERT')) {
    const fault = CERTIFICATE_FAULTS[code] ?? `was refused (${code}).`;
    return new RangehaulError('certificate', `The certificate of ${host} ${fault}`, { cause });
  }
  if (code === 'EPROTO' || code === 'ERR_SSL_WRONG_VERSION_NUMBER') {
    const message = `${host} does not speak a version of TLS that Node accepts. Check that the port serves https.`;
    return new RangehaulError('certificate', message, { cause });
  }
  if (code.startsWith('HPE_') && code !== 'HPE_INVALID_EOF_STATE') {
    const reason = (cause as { reason?: string }).reason ?? code;
    return new RangehaulError('bad_response', `${host} sent a reply that is not valid HTTP: ${reason}.`, { cause });
  }
  if (code === 'ETIMEDOUT') {
    const message = `Connecting to ${host} timed out. Check the host, the port and any proxy setting.`;
    return new RangehaulError('timeout', message, { cause });
  }
  const fault = CONNECTION_FAULTS[code] ?? `could not be read from (${code || cause.message}).`;
  return new RangehaulError('network', `${host} ${fault}`, { cause });
}
