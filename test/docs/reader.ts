// Someone who follows a page: a home folder, a shell with the built command in it, and loopback for the internet.
import { spawn } from 'node:child_process';
import { mkdirSync, realpathSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { createInterface } from 'node:readline';
import { expect, onTestFinished } from 'vitest';
import { scratchDir } from '../support/scratch.js';
import { SHORT_LIVED_FLAGS } from '../support/thorough.js';

const END = 'ended with';

export function newReader() {
  const home = realpathSync(scratchDir());
  const bin = scratchDir();
  const reader = {
    home,
    /** What the pages write, and what stands in for it here. Earlier pairs are replaced first. */
    standIns: [
      ['/home/user', home],
      ['/usr/local/bin', bin],
    ],
    /** What every process needs to stay on loopback. A host that has no stand-in meets a proxy that is not there. */
    network: {
      AWS_EC2_METADATA_DISABLED: 'true',
      AWS_ENDPOINT_URL: 'http://127.0.0.1:9',
      all_proxy: 'http://127.0.0.1:9',
      no_proxy: '127.0.0.0/8',
    },
    /** What the reader had exported before coming to the page. */
    env: {},
    localised: (text) => reader.standIns.reduce((all, [shown, local]) => all.replaceAll(shown, local), text),
    published: (text) =>
      reader.standIns
        .toSorted(([, a], [, b]) => b.length - a.length)
        .reduce((all, [shown, local]) => all.replaceAll(local, shown), text),
    save(name, text) {
      const path = join(home, name.replace('~/', ''));
      mkdirSync(dirname(path), { recursive: true });
      writeFileSync(path, text, { mode: 0o600 });
    },
    /** A shell with only these variables. It gives a function that types a command and waits for its end. */
    openShell: (env) => shellIn(home, { HOME: home, ...reader.network, ...env }),
    type(command) {
      reader.shell ??= reader.openShell({ PATH: `${bin}:${process.env.PATH}`, ...reader.env });
      return reader.shell(reader.localised(command));
    },
  };
  symlinkSync(process.execPath, join(bin, 'node'));
  const launcher = `#!/bin/sh\nexec node ${SHORT_LIVED_FLAGS.join(' ')} "${resolve('dist/cli.js')}" "$@"\n`;
  writeFileSync(join(bin, 'rangehaul'), launcher, { mode: 0o755 });
  mkdirSync(join(home, 'node_modules'));
  symlinkSync(resolve('.'), join(home, 'node_modules/rangehaul'));
  symlinkSync(resolve('node_modules/@aws-sdk'), join(home, 'node_modules/@aws-sdk'));
  return reader;
}

function shellIn(cwd, env) {
  const shell = spawn('/bin/sh', { cwd, env, stdio: ['pipe', 'pipe', 'ignore'], detached: true });
  onTestFinished(() => void (shell.exitCode ?? process.kill(-shell.pid, 'SIGKILL')));
  const lines = createInterface({ input: shell.stdout })[Symbol.asyncIterator]();
  return async (command) => {
    shell.stdin.write(`{ ${command}\n} 2>&1 </dev/null; status=$?; echo "${END} $status"; (exit $status)\n`);
    for (let printed = ''; ; ) {
      const { value: line, done } = await lines.next();
      if (done) throw new Error(`The shell cannot run: ${command}`);
      const [rest, status] = line.split(END);
      if (status) return { printed: printed + rest, status: Number(status) };
      printed += `${line}\n`;
    }
  };
}

/** What a typed command printed, which must have ended with status 0. */
export async function succeed(typing) {
  const { printed, status } = await typing;
  expect(status, printed).toBe(0);
  return printed;
}
