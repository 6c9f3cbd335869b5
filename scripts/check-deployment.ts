// Checks a deployed stack from end to end: npm run check-deployment -- STACK
import { toFailure } from '../lib/errors.js';
import { checkDeployment } from './deployment-check.js';

const [stack = 'Rangehaul', ...others] = process.argv.slice(2);

if (others.length > 0 || stack.startsWith('-')) {
  console.error('Usage: npm run check-deployment -- [STACK]');
  process.exit(2);
}

try {
  await checkDeployment(stack, (line) => console.log(`ok    ${line}`));
  console.log(`${stack} works.`);
} catch (error) {
  console.error(`FAIL  ${toFailure(error).message}`);
  process.exitCode = 1;
}
