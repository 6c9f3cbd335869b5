// The download scripts that portals hand out: a curl or wget command for each file. Nothing is run.
import { basicAuthorization } from '../../../origin/network/basic-auth.js';
import { MAX_LINE_LENGTH } from '../../limits.js';
import { lineError, quoted } from '../../messages.js';
import { ANY_URL } from '../columns.js';
import { isBlankOrComment, parseLines } from '../lines.js';
import type { Entry, List, ListFormat } from '../list.js';
import { CURL, type Meaning, type Options, WGET } from './command-options.js';
import { shellWords, simpleCommand } from './shell.js';

const COMMAND = /^\s*(?:\/[\w/]*\/)?(curl|wget)(?:\.exe)?\s/;
const SHELL_SETTING = /^\s*set(\s+-[euxo]+|\s+pipefail)+\s*$/;
const REMEDY = 'Keep only plain curl or wget lines, or give the URLs alone, one a line.';

type Argument = [meaning: Meaning, value: string];
type Refuse = (problem: string) => never;

export const commands: ListFormat = {
  names: ['commands'],
  recognises: (lines) =>
    !ANY_URL.test(lines[0] ?? '') && lines.some((line) => COMMAND.test(line) && /:\/\/|\\$/.test(line)),

  async *read(list) {
    let open: { text: string; line: number } | undefined;
    const batches = parseLines(list, (raw, number): Entry[] | undefined => {
      if (!open && (isBlankOrComment(raw) || SHELL_SETTING.test(raw))) return undefined;
      const [text, line] = [(open?.text ?? '') + raw.trimEnd(), open?.line ?? number];
      open = text.endsWith('\\') && text.length < MAX_LINE_LENGTH ? { text: text.slice(0, -1), line } : undefined;
      return open ? undefined : entriesIn(text.trim(), list, line);
    });
    for await (const batch of batches) yield batch.flat();
    if (open) throw lineError(list, open.line, 'This command ends with a backslash, so the file is cut short.');
  },
};

function entriesIn(text: string, list: List, line: number): Entry[] {
  const refuse: Refuse = (problem) => {
    throw lineError(list, line, `${problem} ${REMEDY}`);
  };
  const program = COMMAND.exec(text)?.[1];
  const command = program && simpleCommand(program === 'curl' ? text.replace(/\s>\s*(?=[^\s>&]+$)/, ' -o ') : text);
  if (!command) return refuse('This line does more than fetch a file, and nothing is run.');
  const [, ...words] = shellWords(command) ?? refuse('A quote is not closed.');
  const given = argumentsOf(words, program === 'curl' ? CURL : WGET, list, refuse);
  const all = (...meanings: Meaning[]): string[] =>
    given.flatMap(([each, value]) => (meanings.includes(each) ? value : []));

  const [urls, outputs] = [all('url'), all('output', 'remote-name')];
  if (urls.length === 0 || !urls.every((url) => ANY_URL.test(url))) refuse('This command needs whole URLs.');
  const mayExpand = program === 'curl' && all('no-globs').length === 0;
  if (urls.some((url) => /\{.*(,|\.\.).*\}/.test(url) || (mayExpand && /\[\w+-\w+(:\d+)?\]/.test(url)))) {
    refuse('Patterns such as {a,b} and [1-9] are not expanded.');
  }
  if (all('output').length > 0 && outputs.length !== urls.length)
    refuse('This command does not have exactly one output file for each URL.');
  if (all('reply-name').length > 0) list.warn('To name files as the server does, give --naming reply.', { once: true });
  const folder = all('folder').at(-1)?.replace(/\/*$/, '/') ?? '';
  const headers = headersOf(given, list, refuse);
  return urls.map((url, index) => {
    const name = outputs[index] === '-' ? '' : (outputs[index] ?? '');
    // wget's -O pays no heed to its -P.
    const path = (program === 'wget' && name ? name : folder + name).replace(/^(\.\/)+/, '');
    return { line, url, path: path || undefined, headers };
  });
}

function argumentsOf(words: string[], known: Options, list: List, refuse: Refuse): Argument[] {
  const given: Argument[] = [];
  for (let word = words.shift(); word !== undefined; word = words.shift()) {
    if (!word.startsWith('-')) {
      given.push(['url', word]);
      continue;
    }
    const isLong = word.startsWith('--');
    const name = isLong ? (word.split('=', 1)[0] as string) : word.slice(0, known.has(word.slice(0, 3)) ? 3 : 2);
    const rest = word.slice(name.length + Number(isLong));
    if (/^(-X|--request)$/.test(name) && known === CURL && (rest || words.shift()) === 'GET') continue;
    const { meaning, hasValue } = known.get(name) ?? refuse(`The option ${quoted(name)} is not understood.`);
    if (meaning === 'unused') list.warn(`The option ${quoted(name)} has no effect here.`, { once: true });
    if (!hasValue && !isLong && rest) words.unshift(`-${rest}`);
    given.push([
      meaning,
      hasValue ? rest || (words.shift() ?? refuse(`The option ${quoted(name)} has no value.`)) : '',
    ]);
  }
  return given;
}

function headersOf(given: readonly Argument[], list: List, refuse: Refuse): Entry['headers'] {
  const headers = new Map<string, string>();
  const last = (meaning: Meaning): string | undefined => given.findLast(([each]) => each === meaning)?.[1];
  const login = last('login') ?? (last('user') && `${last('user')}:${last('password') ?? ''}`);
  if (login) headers.set('authorization', basicAuthorization(login));
  for (const [meaning, value] of given) {
    if (meaning === 'cookie' && !value.includes('='))
      list.warn('A file of cookies that a command names is not read.', { once: true });
    else if (meaning === 'cookie' || meaning === 'referer' || meaning === 'user-agent') headers.set(meaning, value);
    else if (meaning === 'header') {
      const [, name = '', text = ''] = /^([^:]+):(.*)$/s.exec(value) ?? refuse('A header is written "Name: value".');
      // A browser's "copy as cURL" has these, which are rangehaul's own to set.
      if (!/^(accept-encoding|connection)$/i.test(name)) headers.set(name.trim().toLowerCase(), text.trim());
    }
  }
  return headers.size > 0 ? Object.fromEntries(headers) : undefined;
}
