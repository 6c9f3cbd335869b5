// OpenSSH and vsftpd on a free port of loopback, for one test, as whoever runs the tests.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import net from 'node:net';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { selfSigned } from '../support/certificate.js';

async function freePort() {
  const server = net.createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/** Gives the function that ends it, with all that it has started. */
async function startDaemon(command, args, port) {
  const child = spawn(command, args, { stdio: ['ignore', 'pipe', 'pipe'], detached: true });
  let said = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (chunk) => (said += chunk));
  await once(child, 'spawn');
  for (;;) {
    if (child.exitCode !== null) throw new Error(`${command} ended: ${said}`);
    const socket = net.connect(port, '127.0.0.1');
    const isUp = await once(socket, 'data').then(Boolean, () => false);
    socket.destroy();
    if (isUp) return { log: () => said, close: () => void process.kill(-child.pid, 'SIGKILL') };
    await sleep(20);
  }
}

/** Writes a key pair, and gives the path of the private key and its fingerprint. */
export function sshKey(path, type = 'ed25519', passphrase = '') {
  execFileSync('ssh-keygen', ['-q', '-t', type, '-N', passphrase, '-f', path]);
  const [fingerprint] = /SHA256:\S+/.exec(execFileSync('ssh-keygen', ['-l', '-f', path]).toString());
  return { path, fingerprint, publicKey: readFileSync(`${path}.pub`, 'utf8').trim() };
}

/** Serves `dir`/root. `request` and `options` are what haul needs to get in. */
export async function startSshd(dir, { config = [], hostKeyTypes = ['ed25519'] } = {}) {
  const [root, port] = [join(dir, 'root'), await freePort()];
  mkdirSync(root, { recursive: true });
  // As root, sshd wants the folder that its service would have made.
  if (process.getuid() === 0) mkdirSync('/run/sshd', { recursive: true });
  const hostKeys = hostKeyTypes.map((type) => sshKey(join(dir, `host-${type}`), type));
  const userKey = sshKey(join(dir, 'user'));
  const lines = [
    `ListenAddress 127.0.0.1:${port}`,
    ...hostKeys.map(({ path }) => `HostKey ${path}`),
    `AuthorizedKeysFile ${userKey.path}.pub`,
    'PasswordAuthentication no',
    'KbdInteractiveAuthentication no',
    'StrictModes no',
    // Without PAM, sshd refuses an account whose password is locked. With it, each login is several times slower.
    `UsePAM ${process.getuid() === 0 && !/^root:!/m.test(readFileSync('/etc/shadow', 'utf8')) ? 'no' : 'yes'}`,
    'PidFile none',
    `Subsystem sftp internal-sftp -R -d ${root}`,
    ...config,
  ];
  writeFileSync(join(dir, 'sshd.conf'), `${lines.join('\n')}\n`);
  const daemon = await startDaemon('/usr/sbin/sshd', ['-D', '-e', '-f', join(dir, 'sshd.conf')], port);
  const user = userInfo().username;
  return {
    ...daemon,
    ...{ root, port, user, hostKeys, userKey },
    url: `sftp://${user}@127.0.0.1:${port}${root}/`,
    request: { hostKey: hostKeys[0].fingerprint },
    options: { identity: userKey.path },
  };
}

/** Serves `dir`/root to anonymous users. With `tls` it takes nothing else. */
export async function startVsftpd(dir, { tls = false, config = [] } = {}) {
  const [root, port] = [join(dir, 'root'), await freePort()];
  mkdirSync(root, { recursive: true });
  const { cert, key } = tls ? selfSigned(dir) : {};
  if (tls) writeFileSync(join(dir, 'ftp.pem'), `${cert}${key}`);
  const secured = ['ssl_enable=YES', 'allow_anon_ssl=YES', 'force_anon_logins_ssl=YES', 'force_anon_data_ssl=YES'];
  const lines = [
    ...['listen=YES', 'listen_address=127.0.0.1', `listen_port=${port}`, 'background=NO'],
    ...['anonymous_enable=YES', `anon_root=${root}`, 'run_as_launching_user=YES', 'anon_world_readable_only=NO'],
    ...['seccomp_sandbox=NO', 'isolate=NO', 'isolate_network=NO'],
    ...(tls ? [...secured, `rsa_cert_file=${join(dir, 'ftp.pem')}`] : []),
    ...config,
  ];
  writeFileSync(join(dir, 'vsftpd.conf'), `${lines.join('\n')}\n`);
  chmodSync(join(dir, 'vsftpd.conf'), 0o600);
  const daemon = await startDaemon('/usr/sbin/vsftpd', [join(dir, 'vsftpd.conf')], port);
  return { ...daemon, root, port, url: `${tls ? 'ftps' : 'ftp'}://127.0.0.1:${port}/`, options: { ca: cert } };
}
