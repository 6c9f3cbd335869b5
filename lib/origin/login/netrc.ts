import { decodeName, decodeValidText } from '../../text.js';
import { basicAuthorization } from '../network/basic-auth.js';
import type { CredentialSource } from './credentials.js';

const WORD = String.raw`"(?:[^"\\]|\\.)*"|(?:\\[^\n]|\S)+`;
/** A `#` starts a comment wherever no value is due. */
const ITEM = new RegExp(String.raw`#.*|(machine|login|password|account)\s+(${WORD})|${WORD}`, 'g');
const QUOTED_ESCAPES: Record<string, string> = { n: '\n', r: '\r', t: '\t' };

/** A backslash takes the next character as it is, as in wget and Python. Between quotes curl's escapes count too. */
function unescaped(token: string): string {
  if (!/^".*"$/s.test(token)) return token.replace(/\\(.)/g, '$1');
  return token.slice(1, -1).replace(/\\(.)/g, (_, next: string) => QUOTED_ESCAPES[next] ?? next);
}

/**
 * Logins by host name: the first for each, or the first that suits `user`. `default` entries are left out, because they
 * would send a password to any host at all.
 */
export function parseNetrc(bytes: Buffer, user?: string): Map<string, string> {
  // The format has no encoding, so a file that is not Unicode is read as names are.
  const text = decodeValidText(bytes) ?? decodeName(bytes);
  const withoutMacros = text.replace(/\r\n?/g, '\n').replace(/(^|\s)macdef\s.*?(\n\n|$)/gs, '\n');
  const entries: Record<string, string | undefined>[] = [];
  for (const [item, keyword, value = ''] of withoutMacros.matchAll(ITEM)) {
    if (keyword === 'machine' || item === 'default') entries.push({});
    const entry = entries.at(-1);
    if (entry && keyword) entry[keyword] = unescaped(value);
  }
  const logins = new Map<string, string>();
  for (const { machine, login = user ?? '', password } of entries.reverse()) {
    if (machine !== undefined && password !== undefined && login === (user ?? login))
      logins.set(machine.toLowerCase(), `${login}:${password}`);
  }
  return logins;
}

/** Reads the file again after a refusal, so that its passwords can change during a job. */
export function netrcCredentials(read: () => Promise<Buffer>): CredentialSource {
  let bytes: Promise<Buffer> | undefined;
  return async (url, { refresh }) => {
    if (refresh || !bytes) bytes = read();
    const login = parseNetrc(await bytes, url.user).get(url.hostname);
    return login === undefined ? undefined : { authorization: basicAuthorization(login) };
  };
}
