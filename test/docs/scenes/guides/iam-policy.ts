import { expectLeastPolicy } from '../../policy.js';

export const scene = (world) => ({
  'run every command under the policy': ({ text }) => expectLeastPolicy(JSON.parse(text), world),
});
