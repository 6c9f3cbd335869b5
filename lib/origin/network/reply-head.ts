// curl, wget and aria2 take replies that Node's parser refuses. Their heads are mended before it sees them.
import type { Socket } from 'node:net';
import { chunkLineMender } from './chunk-lines.js';

const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;
const CONTROL = /[^\t -~\x80-\xff]/g;
const HEAD_END = /\r?\n\r?\n/;
const WELL_FORMED = /^HTTP\/1\.[01] [2-5]\d\d[ -~]*(?:\r\n[\w-]+:[\t -~\x80-\xff]*)*$/;
/** Scripts give these as a transfer coding, and mean none. */
const NO_CODING = /^(identity|binary|[78]bit|none|)$/;
const CHUNKED = /\r\ntransfer-encoding:\s*chunked/i;
const FRAMING = /\r\n(?:content-length|transfer-encoding):.*/gi;

/** Nearly every reply is, and is then spared the mending. */
function isSound(head: string): boolean {
  const framing = head.match(FRAMING) ?? [];
  return WELL_FORMED.test(head) && framing.length === 1 && /: ?(\d+|chunked)$/.test(framing[0]);
}

/**
 * Takes a head without its last line breaks, and gives it back untouched if it is sound. Lengths that disagree are left
 * for the parser to refuse, since the body's end is then in doubt.
 */
function mendedHead(head: string): string {
  const [status = ''] = head.split(/\r?\n/, 1);
  const lines = head
    .slice(status.length)
    .trimStart()
    .replace(/\r?\n[ \t]+/g, ' ')
    .split(/\r?\n/);
  const fields = lines.flatMap((line) => {
    const [name, value] = [line.slice(0, Math.max(0, line.indexOf(':'))).trim(), line.slice(line.indexOf(':') + 1)];
    const clean = value.replace(CONTROL, ' ');
    const key = name.toLowerCase();
    return TOKEN.test(name) && (clean === value || key !== 'set-cookie') ? [{ key, line: `${name}:${clean}` }] : [];
  });
  const valuesOf = (name: string): string[] =>
    fields.flatMap(({ key, line }) => (key === name ? line.slice(name.length + 1).split(',') : [])).map(normal);
  const [lengths, codings] = [valuesOf('content-length'), valuesOf('transfer-encoding')];
  let kept = fields;
  const replace = (name: string, ...values: string[]): void => {
    kept = [
      ...kept.filter(({ key }) => key !== name),
      ...values.map((value) => ({ key: name, line: `${name}: ${value}` })),
    ];
  };
  const meant = new Set(
    codings.map((coding) => coding.replace(/\s*;.*/, '')).filter((coding) => !NO_CODING.test(coding)),
  );
  if (meant.size < codings.length || codings.some((coding) => !meant.has(coding)))
    replace('transfer-encoding', ...meant);
  if (meant.has('chunked')) replace('content-length');
  else if (lengths.length > 1)
    replace('content-length', ...new Set(lengths.map((length) => length.replace(/^0+(?=\d)/, ''))));

  const statusLine = status.replace(CONTROL, ' ').replace(/^(\S+)\s+/, '$1 ');
  const join = (): string => [statusLine, ...kept.map(({ line }) => line)].join('\r\n');
  if (join() === head) return head;
  replace('connection', 'close');
  return join();
}

function normal(value: string): string {
  return value.trim().toLowerCase();
}

/** Holds the socket's data back from the parser until the next reply's head is whole. */
export function mendNextHead(socket: Socket, mostBytes: number): void {
  const emit = (...given: unknown[]): boolean => Reflect.apply(Object.getPrototypeOf(socket).emit, socket, given);
  let held = '';
  const intercept = (take: (chunk: Buffer) => boolean): void => {
    socket.emit = (event: string, ...given: unknown[]) =>
      event === 'data' ? take(given[0] as Buffer) : emit(event, ...given);
  };
  /** The bytes start with the head. */
  const passOn = (head: string, bytes: Buffer): boolean => {
    Reflect.deleteProperty(socket, 'emit');
    if (!CHUNKED.test(head)) return emit('data', bytes);
    const mend = chunkLineMender(head.length);
    intercept((chunk) => emit('data', mend(chunk)));
    return emit('data', mend(bytes));
  };
  const onData = (chunk: Buffer): boolean => {
    const whole = held === '' ? chunk.toString('latin1', 0, Math.max(0, chunk.indexOf('\r\n\r\n'))) : '';
    if (isSound(whole)) return passOn(`${whole}\r\n\r\n`, chunk);
    const cuts = ['\n\r\n', '\n\n'].map((blankLine) => chunk.indexOf(blankLine)).filter((at) => at >= 0);
    // The body is not turned into text, beyond a byte or two.
    const cut = cuts.length > 0 ? Math.min(...cuts) + 3 : chunk.length;
    held = (held + chunk.toString('latin1', 0, cut)).replace(/^[\r\n]+/, '');
    const rest = chunk.subarray(cut);
    const end = HEAD_END.exec(held);
    const mayBeHttp = 'HTTP/'.startsWith(held.slice(0, 5)) && held.length <= mostBytes;
    if (!end && mayBeHttp) return rest.length === 0 || onData(rest);

    const head = end && mayBeHttp ? `${mendedHead(held.slice(0, end.index))}\r\n\r\n` : '';
    const after = Buffer.from(head ? held.slice((end?.index ?? 0) + (end?.[0].length ?? 0)) : held, 'latin1');
    held = '';
    if (/^\S+ 1(?!01)\d\d\b/.test(head)) return onData(Buffer.concat([after, rest]));
    return passOn(head, Buffer.concat([Buffer.from(head, 'latin1'), after, rest]));
  };
  intercept(onData);
}
