// EventBridge, Step Functions task tokens, Secrets Manager and Lambda's quota on one loopback port.
import { once } from 'node:events';
import http from 'node:http';
import { json } from 'node:stream/consumers';

const fault = (type, status = 400) => ({ status, __type: type, message: `The test server answers ${type}.` });

/**
 * `events` has PutEvents' entries with `Detail` parsed, `tasks` maps a token to its answer, and `secrets` maps an id
 * to its text. `before(operation, input)` may give a reply of its own, with a `status`.
 */
export async function startAwsServices() {
  const services = { events: [], tasks: new Map(), secrets: new Map(), log: [], quota: 1000 };
  const answerTask = ({ taskToken, ...answer }) => {
    if (services.tasks.has(taskToken)) return fault('TaskTimedOut');
    if (answer.cause?.length > 32_768 || answer.error?.length > 256) return fault('ValidationException');
    services.tasks.set(taskToken, answer);
    return {};
  };
  const operations = {
    PutEvents({ Entries }) {
      services.events.push(...Entries.map((entry) => ({ ...entry, Detail: JSON.parse(entry.Detail) })));
      return { FailedEntryCount: 0, Entries: Entries.map((_, index) => ({ EventId: String(index) })) };
    },
    SendTaskSuccess: answerTask,
    SendTaskFailure: answerTask,
    GetSecretValue: ({ SecretId }) =>
      services.secrets.has(SecretId)
        ? { SecretString: services.secrets.get(SecretId) }
        : fault('ResourceNotFoundException'),
  };
  const server = http.createServer(async (req, res) => {
    if (req.url.includes('/account-settings')) {
      const AccountLimit = { ConcurrentExecutions: 1000, UnreservedConcurrentExecutions: services.quota };
      return res.writeHead(services.quota ? 200 : 403).end(JSON.stringify({ AccountLimit }));
    }
    const operation = req.headers['x-amz-target'].split('.').at(-1);
    const input = await json(req);
    services.log.push({ operation, input });
    const { status = 200, ...reply } = services.before?.(operation, input) ?? operations[operation](input);
    res.writeHead(status, { 'content-type': req.headers['content-type'] }).end(JSON.stringify(reply));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  services.url = `http://127.0.0.1:${server.address().port}`;
  services.close = () => server.close().closeAllConnections();
  return services;
}
