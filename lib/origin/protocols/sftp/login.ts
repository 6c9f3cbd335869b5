import { Socket, type SocketConstructorOpts } from 'node:net';
import ssh2, { type AnyAuthMethod, type ServerHostKeyAlgorithm } from 'ssh2';
import ssh2Crypto from 'ssh2/lib/protocol/crypto.js';
import { RangehaulError } from '../../../errors.js';
import { printable } from '../../../text.js';
import { KiB } from '../../../units.js';
import type { Server } from '../connection.js';
import { crowded, refusal } from '../refusal.js';
import { inTurn, keyMethods, passwordMethods } from './auth.js';
import { type HostKey, hostKeyOf, knownKeys } from './host-keys.js';
import type { SshSettings } from './settings.js';
import { Fields } from './wire.js';

/** By the type of key, best first. */
const ALGORITHMS: Record<string, ServerHostKeyAlgorithm[]> = {
  'ssh-ed25519': ['ssh-ed25519'],
  'ecdsa-sha2-nistp256': ['ecdsa-sha2-nistp256'],
  'ecdsa-sha2-nistp384': ['ecdsa-sha2-nistp384'],
  'ecdsa-sha2-nistp521': ['ecdsa-sha2-nistp521'],
  'ssh-rsa': ['rsa-sha2-512', 'rsa-sha2-256', 'ssh-rsa'],
};

/** In ssh2's words, and in the order of the lists in a server's first packet. */
const NEGOTIATED = ['key exchange', 'host key', 'C->S cipher', 'S->C cipher', 'C->S MAC', 'S->C MAC', 'compression'];

const READ_BUFFER = Buffer.allocUnsafeSlow(512 * KiB);

/** The `code` is a number if the server has hung up and said why. */
type SshError = Error & { level?: string; code?: unknown };

/** As RFC 4253 numbers the reasons for hanging up. */
const GOODBYE = { tooManyConnections: 12, noMoreMethods: 14, illegalUser: 15 };

export interface SshLogin {
  client: ssh2.Client;
  socket: Socket;
}

/** The type of key that each fingerprint turned out to be of, so that it is asked for first from then on. */
const typesSeen = new Map<string, string>();

/** Nothing is sent of the user before the server has shown a key that is trusted. */
export async function logIn(server: Server<SshSettings>): Promise<SshLogin> {
  const { url, settings } = server;
  const username = server.user ?? settings.user;
  if (!username) throw refusal('unauthorized', `${url.host} needs a user. Write it like sftp://user@${url.host}/path.`);
  const keys = keyMethods(username, settings);
  const byPassword = passwordMethods(username, server.password);
  // A server that wants both, as SFTPGo may, takes the password only after a key.
  let methods = [...keys, ...byPassword];
  const { trusted, revoked } = knownKeys((await settings.knownHosts?.()) ?? '', url);
  const given = settings.hostKey?.replace(/=$/, '');
  const has = (keys: HostKey[], { fingerprint }: HostKey): boolean =>
    keys.some((key) => key.fingerprint === fingerprint);
  const likely = [typesSeen.get(given ?? ''), ...trusted.map(({ type }) => type)];
  let types = Object.keys(ALGORITHMS).sort((a, b) => Number(likely.includes(b)) - Number(likely.includes(a)));
  const untrusted: HostKey[] = [];

  const isTrusted = (key: HostKey): boolean => {
    if (key.fingerprint === given) typesSeen.set(given, key.type);
    if ((key.fingerprint === given || has(trusted, key)) && !has(revoked, key)) return true;
    untrusted.push(key);
    return false;
  };

  for (;;) {
    const seenBefore = untrusted.length;
    const [untried, opening] = [new Set(methods), [] as Buffer[]];
    try {
      return await handshake(server, { username, untried, types, isTrusted, opening });
    } catch (cause) {
      const { level, message, code } = cause as SshError;
      if (code === GOODBYE.tooManyConnections) throw crowded(url.host);
      if (level === 'client-authentication') {
        // Keys that the server does not know may have used up its tries before the password had its turn.
        const isPasswordUnsent = byPassword.length > 0 && byPassword.every((method) => untried.has(method));
        if (code === undefined || !isPasswordUnsent || methods === byPassword)
          throw refusal('unauthorized', `${url.host} refuses the login of ${printable(username)}. ${settings.remedy}`);
        methods = byPassword;
        continue;
      }
      const [first] = untrusted;
      const isNew = untrusted.length > seenBefore;
      if (!first || !(isNew || level === 'handshake')) {
        if (level !== 'handshake' && !/^Invalid (identification|header)|too long/i.test(message)) throw cause;
        throw new RangehaulError('certificate', `${url.host} ${mismatchIn(message, Buffer.concat(opening))}`, {
          cause,
        });
      }
      // A fingerprint does not say which of the server's keys it is of.
      types = types.filter((type) => type !== untrusted.at(-1)?.type);
      if (given && isNew && types.length > 0 && untrusted.length < Object.keys(ALGORITHMS).length) continue;
      const why = has(revoked, first) ? 'revoked' : given ? 'given' : trusted.length > 0 ? 'changed' : 'unknown';
      throw new RangehaulError('certificate', `The host key of ${url.host} is ${first.fingerprint}, ${DISTRUST[why]}`);
    }
  }
}

function mismatchIn(message: string, opening: Buffer): string {
  const index = NEGOTIATED.findIndex((name) => message.includes('no matching') && message.includes(name));
  if (index < 0) return `does not speak an SSH that rangehaul accepts (${printable(message)}). Check the port.`;
  // The lists follow the version line, the packet's 6-byte header and a 16-byte cookie.
  const lists = new Fields({ body: opening.subarray(opening.indexOf('\n', opening.indexOf('SSH-')) + 1 + 22) });
  for (let skipped = 0; skipped < index; skipped++) lists.bytes();
  const offered = lists
    .bytes()
    .toString('latin1', 0, 500)
    .replace(/,(ext-info|kex-strict)[^,]*/g, '');
  const kind = NEGOTIATED[index]?.replace(/.->. /, '');
  return `offers no ${kind} algorithm that rangehaul accepts, only ${printable(offered)}. Ask its owner to enable a current one.`;
}

const DISTRUST = {
  unknown: "which is not known. If the server's owner confirms it, give it with --host-key.",
  given: "which is not the one that was given. Check the fingerprint with the server's owner.",
  changed:
    "which is not the one in known_hosts. This could be a man-in-the-middle attack: ask the server's owner before you continue.",
  revoked: "which known_hosts marks as revoked. Tell the server's owner.",
};

interface Terms {
  username: string;
  untried: Set<AnyAuthMethod>;
  /** Is filled with what the server sends before the keys are agreed. */
  opening: Buffer[];
  types: string[];
  isTrusted(key: HostKey): boolean;
}

async function handshake(server: Server<SshSettings>, terms: Terms): Promise<SshLogin> {
  const { username, untried, types, isTrusted, opening } = terms;
  const client = new ssh2.Client();
  const socket = socketFor(client, (bytes) => {
    if (opening.push(bytes) === 1 && /^220[ -]/.test(bytes.toString()))
      socket.destroy(refusal('refused', `${server.url.host} speaks FTP, not SFTP. Use ftp:// or ftps://.`));
  });
  await server.dial(socket);
  return new Promise((resolve, reject) => {
    const lost = (): void => reject(Object.assign(new Error('closed'), { code: 'ECONNRESET' }));
    client.once('ready', () => resolve({ client, socket })).once('close', lost);
    client.on('error', (error: SshError) => {
      // The next method is tried after an agent that does not answer.
      if (error.level === 'agent') return;
      if (endsLogin(error)) error.level = 'client-authentication';
      if (/lost before handshake/.test(error.message)) lost();
      else reject(error);
      socket.destroy();
    });
    client.connect({
      sock: socket,
      username,
      // The session times the whole request.
      readyTimeout: 0,
      algorithms: { serverHostKey: types.flatMap((type) => ALGORITHMS[type] ?? []) },
      // It must not be async: ssh2 would take the promise for a yes.
      hostVerifier: (blob: Buffer): boolean => isTrusted(hostKeyOf(blob)),
      authHandler: inTurn(username, untried),
    });
  });
}

/** Some servers answer a wrong key or password by hanging up, which must not be taken for a fault of the network. */
function endsLogin({ code, message }: SshError): boolean {
  if (code === GOODBYE.noMoreMethods || code === GOODBYE.illegalUser) return true;
  return typeof code === 'number' && /authenticat|password/i.test(message);
}

/**
 * Under AES-GCM ssh2 keeps none of the bytes that it is given, so all sockets can read into one buffer, which saves
 * about a fifth of a download's CPU time. Its native add-on, which the bundle leaves out, does keep them.
 */
function socketFor(client: ssh2.Client, onOpening: (bytes: Buffer) => void): Socket {
  let isKept: boolean | undefined;
  client.on('handshake', ({ sc }) => {
    isKept = ssh2Crypto.bindingAvailable || !sc.cipher.includes('-gcm');
  });
  const callback = (sizeBytes: number): boolean => {
    const bytes = READ_BUFFER.subarray(0, sizeBytes);
    if (isKept === undefined) onOpening(Buffer.from(bytes));
    // What comes before ssh2 listens must wait for it.
    if (socket.listenerCount('data') === 0 || socket.readableLength > 0) socket.push(Buffer.from(bytes));
    else socket.emit('data', isKept === false ? bytes : Buffer.from(bytes));
    return true;
  };
  const socket = new Socket({ onread: { buffer: READ_BUFFER, callback } } as SocketConstructorOpts);
  return socket.pause();
}
