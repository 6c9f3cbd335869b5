import { rmSync } from 'node:fs';
import { FileSystem } from 'aws-cdk-lib';
import { Code, LayerVersion } from 'aws-cdk-lib/aws-lambda';
import type { Construct } from 'constructs';

/** A layer of the files that `fill` writes into an empty folder. Lambda unpacks it into /opt. */
export function createLayer(scope: Construct, id: string, fill: (folder: string) => void): LayerVersion {
  const name = id.toLowerCase();
  const folder = FileSystem.mkdtemp(`rangehaul-${name}-`);
  try {
    fill(folder);
    return new LayerVersion(scope, id, { code: Code.fromAsset(folder), description: `rangehaul ${name}` });
  } finally {
    // CDK has copied the files into the cloud assembly by now.
    rmSync(folder, { recursive: true, force: true });
  }
}
