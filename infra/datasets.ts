import { chmodSync, mkdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { LayerVersion } from 'aws-cdk-lib/aws-lambda';
import type { Construct } from 'constructs';
import { VARIABLES } from '../functions/settings.js';
import { unboundVariable } from '../lib/aws/secret-bindings.js';
import { checkedRequest, type Dataset } from '../lib/datasets/dataset.js';
import { DatasetsFile } from '../lib/datasets/file/file.js';
import { unsetIn } from '../lib/datasets/variables.js';
import { invalidField } from '../lib/errors.js';
import { createLayer } from './layer.js';
import { assertAllowed, type Deployment } from './template-request.js';

/** The reader takes JSON under this name too. */
const [FOLDER, FILE] = ['datasets', 'rangehaul.yaml'];

export interface DeclaredDatasets {
  layers: LayerVersion[];
  environment: Record<string, string>;
}

/** Checks the file of the prop `datasets`, and packs it as it is into a layer. The functions read it from there. */
export function packDatasets(scope: Construct, deployment: Deployment): DeclaredDatasets {
  const path = deployment.props.datasets;
  if (path === undefined) return { layers: [], environment: {} };
  const bytes = readBytes(path);
  const file = new DatasetsFile(bytes, path, 'deployment');
  for (const dataset of file.datasets) {
    try {
      checkAgainstStack(dataset, deployment);
    } catch (error) {
      throw file.locate(dataset.name, error);
    }
  }
  const layer = createLayer(scope, 'Datasets', (folder) => writeInto(folder, bytes));
  return { layers: [layer], environment: { [VARIABLES.datasetsFile]: `/opt/${FOLDER}/${FILE}` } };
}

function readBytes(path: string): Buffer {
  if (typeof path !== 'string') throw invalidField('datasets', "Give the path of a file, such as 'rangehaul.yaml'.");
  if (statSync(path, { throwIfNoEntry: false })?.isFile()) return readFileSync(path);
  throw invalidField('datasets', `${path} is not a file. A relative path starts at ${process.cwd()}.`);
}

function checkAgainstStack(dataset: Dataset, deployment: Deployment): void {
  const { variables = {} } = deployment.props;
  for (const [field, value] of Object.entries(dataset.definition)) {
    const unbound = unsetIn(value, variables);
    if (unbound !== undefined) throw invalidField(field, unboundVariable(unbound));
  }
  const request = checkedRequest(dataset, {});
  if (request) assertAllowed(request, deployment);
}

function writeInto(layer: string, bytes: Uint8Array): void {
  const path = join(layer, FOLDER, FILE);
  mkdirSync(join(layer, FOLDER));
  writeFileSync(path, bytes);
  // A layer keeps its files' modes, and a function runs as another user than theirs.
  chmodSync(path, 0o644);
}
