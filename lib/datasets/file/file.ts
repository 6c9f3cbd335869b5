// rangehaul.yaml. The whole file is checked as it is read, and a mistake is named by its line.
import { createReadStream } from 'node:fs';
import { dirname, posix, resolve } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { isChecksumPath } from '../../checksum/checksum.js';
import type { Environment } from '../../environment.js';
import { invalidField, RangehaulError, systemCode } from '../../errors.js';
import { withFieldNames } from '../../job/option-names.js';
import { decodeText, decodeValidText, printable } from '../../text.js';
import { formatSize, MiB } from '../../units.js';
import { coerce, isFields } from '../coerce.js';
import {
  checkedRequest,
  type Dataset,
  datasetOf,
  definitionSchema,
  filled,
  MAX_DATASETS,
  SETTINGS,
  writtenRequest,
} from '../dataset.js';
import { deployable, noSuchDataset } from '../deployed.js';
import { didYouMean } from '../nearest.js';
import { assertWellWritten, masking, requireValues, valuesIn } from '../variables.js';
import type { Definition } from '../views.js';
import { withDefaults } from './defaults.js';
import { Mistake, YamlTree } from './yaml.js';

export const MAX_FILE_BYTES = 2 * MiB;
const TOP_NAMES = ['datasets', 'defaults', '$schema'];

/** A file that is for a deployment is read with no environment, since its variables are the deployment's. */
export type ReadFor = Environment | 'deployment';

export async function readDatasetsFile(path: string, reader: ReadFor): Promise<DatasetsFile> {
  const bytes = await buffer(createReadStream(path, { end: MAX_FILE_BYTES })).catch((cause: unknown) => {
    const problem = systemCode(cause) === 'ENOENT' ? 'does not exist' : `cannot be read (${systemCode(cause)})`;
    throw new RangehaulError('invalid_request', `${printable(path)} ${problem}.`, { cause });
  });
  return new DatasetsFile(bytes, path, reader);
}

export class DatasetsFile {
  /** In the file's order. */
  readonly datasets: readonly Dataset[];
  /** Where relative paths start. */
  readonly folder: string;
  readonly #path: string;
  readonly #tree: YamlTree;

  constructor(bytes: Uint8Array, path: string, reader: ReadFor) {
    this.#path = path;
    this.folder = dirname(resolve(path));
    if (bytes.length > MAX_FILE_BYTES)
      throw new RangehaulError(
        'limit_exceeded',
        `${printable(path)} is larger than ${formatSize(MAX_FILE_BYTES)}. Split it.`,
      );
    try {
      this.#tree = new YamlTree(textOf(bytes));
      const { defaults, datasets } = this.#sections();
      const shared = this.#within(['defaults'], () => coerce(definitionSchema, defaults) as Definition);
      this.datasets = Object.entries(datasets).map(([name, own]) =>
        this.#within(['datasets', name], () => readDataset(name, own, shared, reader)),
      );
      this.#assertLabelsDiffer();
    } catch (error) {
      throw error instanceof Mistake ? this.#located(error.line, error.message) : error;
    }
  }

  /** Those with these names, each once, or else all. */
  select(names: readonly string[]): readonly Dataset[] {
    const all = this.datasets.map(({ name }) => name);
    const named = (name: string): Dataset => {
      const dataset = this.datasets[all.indexOf(name)];
      if (!dataset) throw noSuchDataset(name, all);
      return dataset;
    };
    return names.length === 0 ? this.datasets : [...new Set(names)].map(named);
  }

  /** Gives an error about a field of this dataset the line of that field. */
  locate(name: string, error: unknown): unknown {
    return this.#locate(['datasets', name], error);
  }

  #sections(): { defaults: object; datasets: object } {
    const { value: top, anchored } = this.#tree;
    const lineOf = (...path: string[]): number => this.#tree.lineOf(top, path) ?? 1;
    const form = 'Write datasets:, and under it each name with its fields.';
    if (!isFields(top)) throw new Mistake(1, `There are no datasets. ${form}`);
    const stray = Object.keys(top).find(
      (name) => !TOP_NAMES.includes(name) && !/^(x-|\.)/.test(name) && !anchored.has(name),
    );
    const near = Object.keys(top).find((name) => !TOP_NAMES.includes(name) && didYouMean(name, TOP_NAMES));
    const unknown = near ?? stray;
    if (unknown !== undefined) {
      const hint = didYouMean(unknown, TOP_NAMES) || ' The file has defaults and datasets. Check the indentation.';
      throw new Mistake(lineOf(unknown), `There is no section ${unknown.slice(0, 80)}.${hint}`);
    }
    const [defaults, { datasets }] = [top.defaults ?? {}, top];
    if (!isFields(defaults)) throw new Mistake(lineOf('defaults'), 'defaults takes the fields of a dataset.');
    if (!isFields(datasets)) throw new Mistake(lineOf('datasets'), `There are no datasets. ${form}`);
    const names = Object.keys(datasets);
    if (names.length > MAX_DATASETS) throw new Mistake(lineOf('datasets'), `A file may have ${MAX_DATASETS} datasets.`);
    // On some disks the two would share their status.
    const twin = names.find((name, at) => names.findIndex((other) => other.toLowerCase() === name.toLowerCase()) < at);
    if (twin)
      throw new Mistake(lineOf('datasets', twin), `The name ${twin.slice(0, 80)} differs from another only in case.`);
    return { defaults, datasets };
  }

  /** Two with one label in one destination would be one source, and each would take the other's files for gone. */
  #assertLabelsDiffer(): void {
    const owners = new Map<string, string>();
    for (const dataset of this.datasets.filter(({ enabled }) => enabled)) {
      const { label, to } = writtenRequest(dataset);
      const mirror = JSON.stringify([label, posix.normalize(`${to}/`)]);
      const owner = owners.get(mirror);
      if (label !== undefined && owner !== undefined) {
        const problem = `The dataset ${owner} has the same label and destination. Give each a label of its own.`;
        throw this.locate(dataset.name, invalidField('label', problem));
      }
      owners.set(mirror, dataset.name);
    }
  }

  #within<T>(place: string[], read: () => T): T {
    try {
      return read();
    } catch (error) {
      throw this.#locate(place, error);
    }
  }

  #locate(place: string[], error: unknown): unknown {
    if (!(error instanceof RangehaulError)) return error;
    const [tree, path] = [this.#tree, error.field?.split('.') ?? []];
    const fieldsAt = (at: string[]): unknown =>
      at.reduce((value, name) => (value as Definition | null)?.[name], tree.value);
    const line =
      tree.lineOf(fieldsAt(place), path) ?? tree.lineOf(fieldsAt(['defaults']), path) ?? tree.lineOf(tree.value, place);
    return this.#located(
      line ?? 1,
      `${place.at(-1)?.slice(0, 80)}: ${withFieldNames(error.message.replace(/^dataset: /, ''))}`,
      error.code,
    );
  }

  #located(line: number, message: string, code: RangehaulError['code'] = 'invalid_request'): RangehaulError {
    return new RangehaulError(code, printable(`${this.#path}:${line}: ${message}`));
  }
}

function textOf(bytes: Uint8Array): string {
  const text = decodeValidText(bytes);
  if (text !== undefined && !text.includes('\0')) return text;
  const [before = ''] = decodeText(bytes).split(/[\0\ufffd]/, 1);
  throw new Mistake(before.split('\n').length, 'This line is not UTF-8. Save the file as UTF-8.');
}

function readDataset(name: string, own: unknown, defaults: Definition, reader: ReadFor): Dataset {
  if (!isFields(own))
    throw new RangehaulError('invalid_request', 'A dataset has fields, such as source: URL. Check the indentation.');
  const removed = Object.keys(own).filter((field) => own[field] === null);
  const definition = withDefaults(coerce(definitionSchema, own) as Definition, defaults, removed);
  if (reader === 'deployment') return deployable(name, definition);
  assertWellWritten(definition);
  const values = valuesIn(reader, definition);
  const settings = Object.fromEntries(Object.entries(definition).filter(([field]) => SETTINGS.includes(field)));
  requireValues(settings, values);
  const dataset = masking(values, () => datasetOf(name, { ...definition, ...filled(settings, values) }));
  // A checksum file on this machine is read as the run starts, and only its digest goes into the request.
  const { checksum, ...rest } = dataset.definition;
  const isInFile = typeof checksum === 'string' && rest.url !== undefined && isChecksumPath(checksum);
  checkedRequest(isInFile ? { ...dataset, definition: rest } : dataset, values);
  return dataset;
}
