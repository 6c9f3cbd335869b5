import { expect, test } from 'vitest';
import { requestFields } from '../../lib/cli/flags.js';
import { checkRequest } from '../../lib/job/request-schema.js';

const tagsOf = (...tag) => checkRequest({ url: 'https://example.org/a', ...requestFields({ tag }) }).tags;
const numbered = (count) => Array.from({ length: count }, (_, n) => `k${n}=v`);

test('tags are taken up to the limits of S3', () => {
  expect(tagsOf('a b=c=d', 'é=')).toEqual({ 'a b': 'c=d', é: '' });
  expect(Object.keys(tagsOf(...numbered(9), `${'k'.repeat(128)}=${'v'.repeat(256)}`))).toHaveLength(10);
});

test.each([
  [['project'], 'KEY=VALUE'],
  [['=a'], 'KEY=VALUE'],
  [['a=1', 'a=2'], 'each key once'],
  [numbered(11), '10 tags'],
  [[`${'k'.repeat(129)}=v`], '128'],
  [[`k=${'v'.repeat(257)}`], '256'],
  [['a=b&c=d'], 'only letters'],
  [['a=b\r\nx-amz-acl: public-read'], 'only letters'],
  [['AWS:owner=me'], 'aws:'],
])('a tag that S3 would refuse is refused before any request (%#)', (tags, cause) => {
  expect(() => tagsOf(...tags)).toThrow(
    expect.objectContaining({ field: 'tags', message: expect.stringContaining(cause) }),
  );
});
