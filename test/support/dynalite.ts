import { once } from 'node:events';
import { Server } from 'node:http';
import { CreateTableCommand, DescribeTableCommand, DynamoDBClient } from '@aws-sdk/client-dynamodb';
import dynalite from 'dynalite';
import { TABLE_ATTRIBUTES } from '../../lib/aws/names.js';
import { clientOptions } from '../../lib/aws/sdk.js';

export const DUMMY_ACCOUNT = { region: 'us-east-1', credentials: { accessKeyId: 'test', secretAccessKey: 'testtest' } };

const KEYS = { [TABLE_ATTRIBUTES.partition]: 'HASH', [TABLE_ATTRIBUTES.sort]: 'RANGE' };
const LEDGER = {
  KeySchema: Object.entries(KEYS).map(([AttributeName, KeyType]) => ({ AttributeName, KeyType })),
  AttributeDefinitions: Object.keys(KEYS).map((AttributeName) => ({ AttributeName, AttributeType: 'S' })),
};

/** DynamoDB on loopback, in memory. `createTable` takes CreateTable's input, and by default makes a ledger. */
export async function startDynalite() {
  const server = dynalite({ createTableMs: 0 });
  server.keepAliveTimeout = 20_000;
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const url = `http://127.0.0.1:${server.address().port}`;
  const client = new DynamoDBClient({ ...clientOptions(), ...DUMMY_ACCOUNT, endpoint: url });
  return {
    url,
    client,
    async createTable(TableName, definition = LEDGER) {
      await client.send(new CreateTableCommand({ TableName, BillingMode: 'PAY_PER_REQUEST', ...definition }));
      while ((await client.send(new DescribeTableCommand({ TableName }))).Table.TableStatus !== 'ACTIVE');
      return TableName;
    },
    close() {
      client.destroy();
      // dynalite's own close makes a request that is still running throw, and its data is only in memory.
      Server.prototype.close.call(server).closeAllConnections();
    },
  };
}
