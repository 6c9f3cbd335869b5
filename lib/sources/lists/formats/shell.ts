const PIECE = /(\s+)|([^\s"'\\]+|\\(?=\w))|\\(.)|'([^']*)'|"((?:[^"\\]|\\.)*)"/gsy;

/** A backslash before a letter or digit stays, since it is from Windows. Gives nothing if a quote is not closed. */
export function shellWords(line: string): string[] | undefined {
  const text = line.trim();
  const words = [''];
  let length = 0;
  for (const [piece, gap, bare, escaped, single, double] of text.matchAll(PIECE)) {
    length += piece.length;
    if (gap) words.push('');
    else words[words.length - 1] += bare ?? escaped ?? single ?? (double as string).replace(/\\(["\\$`])/g, '$1');
  }
  return length === text.length ? words : undefined;
}

/** A command without its comment, or a closing `;` or `&`. Gives nothing if a shell would do more than run it. */
export function simpleCommand(line: string): string | undefined {
  let text = '';
  for (const [piece, , bare, , , double] of line.matchAll(PIECE)) {
    const rest = line.slice(text.length);
    if (bare?.startsWith('#') && /\s/.test(text.at(-1) ?? '')) return text;
    const at = bare?.search(/[;&|<>`$()]/) ?? -1;
    if (at >= 0) return /^[;&]\s*(#.*)?$/.test(rest.slice(at)) ? text + piece.slice(0, at) : undefined;
    if (double && /(?<!\\)(`|\$[\w{(])/.test(double)) return undefined;
    text += piece;
  }
  return line;
}
