import { execFileSync } from 'node:child_process';
import { expect, it } from 'vitest';
import { scan } from '../../lib/cli/command-line.js';
import { createProgram } from '../../lib/cli/program.js';
import { newShell } from '../support/cli-in-process.js';

const { commands } = createProgram({}, () => {});

it('the help fits 80 columns, and has examples whose flags exist', async () => {
  const { type } = newShell();
  for (const args of [[], ...commands.map((command) => [command.name()])]) {
    const { stdout } = await type([...args, '--help']);
    expect(stdout.split('\n').filter((line) => line.length > 80)).toEqual([]);
    const examples = [...stdout.matchAll(/^ {2}rangehaul (.*)/gm)].map(([, line]) => line.split(' '));
    expect(examples).not.toEqual([]);
    for (const words of examples) {
      const { options } = commands.find((command) => command.name() === words[0]) ?? commands[0];
      expect(scan(words, options).unknown, words.join(' ')).toEqual([]);
    }
  }
});

it('the help leads with the few flags that most people need', async () => {
  const [, , common] = (await newShell().type('get --help')).stdout.split('\n\n').slice(1);
  expect(common.match(/--[a-z]+/g)).toEqual(['--checksum', '--output', '--user', '--header', '--connections']);
});

it('bash completes commands, flags, their choices and job ids', async () => {
  const { stdout: script } = await newShell().type('completion bash');
  const cases = {
    re: 'resume',
    'sync a --de': '--delete --decompress --detach',
    'https : //a --ou': '--output',
    'get a --if-exists ': 'update skip replace fail',
    'get a --if-exists = sk': 'skip',
    'get a --ca ': '',
    'completion f': 'fish',
    'help ve': 'verify',
    'cancel 0a': '0a1',
  };
  const presses = Object.keys(cases).map((line) => {
    const words = ['rangehaul', ...line.split(' ')].map((word) => `'${word}'`);
    return `COMP_WORDS=(${words.join(' ')}) COMP_CWORD=${words.length - 1}; _rangehaul; echo "\${COMPREPLY[*]}"`;
  });
  const jobs = "rangehaul() { printf 'ID  STATE\\n0a1  paused\\n0b2  failed\\n'; }";
  const printed = execFileSync('bash', ['-c', [script, jobs, ...presses].join('\n')], { encoding: 'utf8' });
  expect(printed.split('\n').slice(0, -1)).toEqual(Object.values(cases));
});
