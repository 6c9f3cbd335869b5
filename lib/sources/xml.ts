import { grouped } from '../text.js';
import { MAX_LINE_LENGTH, MAX_NESTING } from './limits.js';
import { lineError } from './messages.js';

/** One element may hold this many others: enough for the piece hashes of a 256 GiB file in pieces of 256 KiB. */
const MAX_ELEMENTS = 1_100_000;

export interface XmlElement {
  /** Without a prefix. */
  name: string;
  line: number;
  attributes: Record<string, { value: string } | undefined>;
  text: string;
  children: XmlElement[];
}

export function childrenOf(element: XmlElement | undefined, name: string): XmlElement[] {
  return element?.children.filter((child) => child.name === name) ?? [];
}

export function childOf(element: XmlElement | undefined, name: string): XmlElement | undefined {
  return element?.children.find((child) => child.name === name);
}

/** The name of a document's root element, from its first characters. */
export function rootName(head: string): string | undefined {
  if (!/^\s*</.test(head)) return undefined;
  const markup = head.split('<!--').map((part, index) => (index > 0 ? part.slice(part.indexOf('-->')) : part));
  return /<(?:[a-z][\w.-]{0,40}:)?([a-z][\w.-]*)/i.exec(markup.join(''))?.[1];
}

/**
 * Streams the elements at the wanted paths, such as `metalink/file`, each with all that is in it. Elements of other
 * namespaces than the root's are left out. Entities are refused, never expanded.
 */
export async function* readXml(
  document: { name: string; text: AsyncIterable<string> | Iterable<string> },
  paths: readonly string[],
): AsyncGenerator<XmlElement[]> {
  const { SaxesParser } = await import('./xml-parser.js');
  const parser = new SaxesParser({ xmlns: true });
  const open: { path: string; element: XmlElement | undefined }[] = [];
  const found: XmlElement[] = [];
  let namespace: string | undefined;
  let held = 0;
  let sinceTag = 0;
  let skippedLines = 0;
  let hasBegun = false;

  const line = (): number => parser.line + skippedLines;
  const limit = (problem: string): never => {
    throw lineError(document, line(), problem, 'limit_exceeded');
  };
  const addText = (text: string): void => {
    const element = open.at(-1)?.element;
    if (element && element.children.length === 0) element.text += text;
  };

  parser.on('error', ({ message }) => {
    throw lineError(
      document,
      line(),
      `This is not well-formed XML: ${message.replace(/^\d+:\d+: /, '').slice(0, 200)}`,
    );
  });
  parser.on('doctype', (doctype) => {
    if (doctype.includes('<!ENTITY')) throw lineError(document, line(), 'XML entities are not expanded. Remove them.');
  });
  parser.on('text', addText);
  parser.on('cdata', addText);
  parser.on('opentag', ({ local, uri, attributes }) => {
    namespace ??= uri;
    sinceTag = 0;
    const parent = open.at(-1);
    const name = uri === namespace ? local : '';
    const path = parent ? `${parent.path}/${name}` : name;
    const isKept = name !== '' && (parent?.element !== undefined || paths.includes(path));
    const element = isKept ? { name, line: line(), attributes, text: '', children: [] } : undefined;
    if (element) parent?.element?.children.push(element);
    held = parent?.element || element === undefined ? held + Number(isKept) : 0;
    if (held > MAX_ELEMENTS) limit(`An element may hold ${grouped(MAX_ELEMENTS)} others.`);
    if (open.push({ path, element }) > MAX_NESTING) limit(`XML may be nested ${MAX_NESTING} deep.`);
  });
  parser.on('closetag', () => {
    const element = open.pop()?.element;
    if (element && !open.at(-1)?.element) found.push(element);
  });

  for await (const chunk of document.text) {
    // XML allows nothing before its declaration, but templates leave blank lines there.
    const text: string = hasBegun ? chunk : chunk.trimStart();
    skippedLines += chunk.slice(0, chunk.length - text.length).split('\n').length - 1;
    hasBegun ||= text !== '';
    if (sinceTag > MAX_LINE_LENGTH) limit(`XML may have ${grouped(MAX_LINE_LENGTH)} characters between tags.`);
    sinceTag += text.length;
    parser.write(text);
    yield found.splice(0);
  }
  parser.close();
}
