import fc from 'fast-check';
import { expect, test } from 'vitest';
import { faultKindOf } from '../../lib/origin/faults.js';
import { decide } from '../../lib/origin/pace/decide.js';
import { FIRST_STRATEGY } from '../../lib/origin/pace/fallbacks.js';
import { decisionTable, EXAMPLES } from './decision-table.js';

const faults = Object.values(EXAMPLES).map(([, fault]) => fault);
const POLICY = { timeoutMs: 300_000, retryMs: 12_000, longestAskedMs: 3_600_000, longestPauseMs: Infinity };

test('decisions.md is what decide answers', async () => {
  expect(faults.map(faultKindOf)).toEqual(Object.keys(EXAMPLES));
  await expect(decisionTable()).toMatchFileSnapshot('decisions.md');
});

test('retries come to an end, and none is due in the past', () => {
  for (const fault of faults) {
    const history = { nowMs: 0, tries: 1, waitedMs: 0, jitter: 0.5, rangeAt: 'primary' };
    for (let decision = decide(fault, history, POLICY); decision.action === 'retry'; history.tries++) {
      expect([decision.atMs >= history.nowMs, history.waitedMs < 2 * POLICY.timeoutMs]).toEqual([true, true]);
      history.nowMs = history.waitedMs = decision.atMs + 1000;
      decision = decide(fault, history, POLICY);
    }
  }
});

test('fallbacks come to an end, whatever faults follow each other', () => {
  const attempt = fc.record({
    fault: fc.constantFrom(...faults.filter((fault) => /failing|changed|corrupt|upload lost/.test(faultKindOf(fault)))),
    wasRanged: fc.boolean(),
    mixed: fc.constantFrom(undefined, 'sources', 'versions'),
  });
  const property = fc.property(fc.array(attempt, { minLength: 60, maxLength: 60 }), (attempts) => {
    let strategy = FIRST_STRATEGY;
    return attempts.some(({ fault, ...history }) => {
      ({ strategy } = decide(fault, { ...history, strategy, sourceCount: 100 }, POLICY));
      return strategy === undefined;
    });
  });
  fc.assert(property, { seed: 1 });
});
