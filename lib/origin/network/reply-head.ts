// curl, wget and aria2 take replies that Node's parser refuses. Their heads are mended before it sees them.
import type { Socket } from 'node:net';

const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;
const CONTROL = /[^\t -~\x80-\xff]/g;
const HEAD_END = /\r?\n\r?\n/;
const WELL_FORMED = /^HTTP\/1\.[01] [2-5]\d\d[ -~]*(?:\r\n[\w-]+:[\t -~\x80-\xff]*)*$/;
const FRAMING = /\r\n(?:content-length|transfer-encoding):.*/gi;

/** Nearly every reply is, and is then spared the mending. */
function startsWithSoundHead(chunk: Buffer): boolean {
  const head = chunk.toString('latin1', 0, Math.max(0, chunk.indexOf('\r\n\r\n')));
  const framing = head.match(FRAMING) ?? [];
  return WELL_FORMED.test(head) && framing.length === 1 && /: ?(\d+|chunked)$/.test(framing[0]);
}

/**
 * Takes a head without its last line breaks, and gives it back untouched if it is sound. Lengths that disagree are left
 * for the parser to refuse, since the body's end is then in doubt.
 */
function mendedHead(head: string): string {
  const [status = '', ...lines] = head.replace(/\r?\n[ \t]+/g, ' ').split(/\r?\n/);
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
  const meant = new Set(codings.filter((coding) => coding !== 'identity' && coding !== ''));
  if (meant.size < codings.length) replace('transfer-encoding', ...meant);
  if (meant.has('chunked')) replace('content-length');
  else if (lengths.length > 1) replace('content-length', ...new Set(lengths));

  const join = (): string => [status.replace(CONTROL, ' '), ...kept.map(({ line }) => line)].join('\r\n');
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
  const passOn = (bytes: Buffer): boolean => {
    Reflect.deleteProperty(socket, 'emit');
    return emit('data', bytes);
  };
  const onData = (chunk: Buffer): boolean => {
    if (held === '' && startsWithSoundHead(chunk)) return passOn(chunk);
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
    return passOn(Buffer.concat([Buffer.from(head, 'latin1'), after, rest]));
  };
  socket.emit = (event: string, ...given: unknown[]) =>
    event === 'data' ? onData(given[0] as Buffer) : emit(event, ...given);
}
