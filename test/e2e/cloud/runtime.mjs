// Lambda's Node runtime, in brief: loads _HANDLER from the working folder, and runs one invocation per message.
import { pathToFileURL } from 'node:url';

const { now } = Date;
const [file, name] = process.env._HANDLER.split('.');
const loading = import(pathToFileURL(`${file}.js`));
const describe = (error) => ({ errorType: error.name, errorMessage: error.message });
loading.catch(() => {});

process.on('disconnect', () => process.exit());
process.on('message', async ({ event, context, deadlineMs, skippedMs }) => {
  Date.now = () => now() + skippedMs;
  const module = await loading.catch((error) => void process.send({ initError: describe(error) }));
  try {
    if (!module) return;
    const result = await module[name](event, { ...context, getRemainingTimeInMillis: () => deadlineMs - now() });
    process.send({ result });
  } catch (error) {
    process.send({ error: describe(error) });
  }
});
