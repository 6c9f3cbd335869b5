import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { content, KiB } from '../../support/bytes.js';
import { startSftp } from '../../support/file-servers/sftp.js';
import { running } from '../../support/providers/dataset.js';
import { scratchDir } from '../../support/scratch.js';
import { LOGIN } from '../example-org.js';
import { succeed } from '../reader.js';

export const scene = ({ reader }) => ({
  async 'a token, and no password'() {
    await succeed(reader.type(`rm ~/.netrc && TOKEN=${LOGIN.token}`));
  },
  async 'an SFTP server that ssh knows'() {
    const server = await running(startSftp(scratchDir()));
    mkdirSync(join(server.root, 'outbox'));
    writeFileSync(join(server.root, 'outbox/orders.csv'), content(3 * KiB));
    reader.standIns.push(['sftp.example.com', server.host]);
    reader.save('~/.ssh/vendor', server.userKey.text);
    reader.save('~/.ssh/known_hosts', `${server.host.replace(/(.*):/, '[$1]:')} ${server.hostKey.line}\n`);
  },
});
