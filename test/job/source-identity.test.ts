import { expect, it } from 'vitest';
import { sourceOf } from '../../lib/job/source-identity.js';

const idOf = (source) => sourceOf({ source })?.id;

it.for([
  ['https://example.org/data/', 'http://user:pw@example.org/data?token=1'],
  ['https://example.org/l.txt?year=1&X-Amz-Signature=a&X-Amz-Date=1', 'https://example.org/l.txt?year=1'],
  ['hf://datasets/org/name@v2/train', 'hf://datasets/org/name/train'],
  [
    'https://huggingface.co/datasets/org/name/tree/0a1b/train',
    'https://huggingface.co/datasets/org/name/tree/main/train',
  ],
  ['https://github.com/o/r/releases/tag/v1', 'https://github.com/o/r/releases/latest'],
  ['https://figshare.com/articles/dataset/x/1234567/2', 'https://figshare.com/articles/dataset/x/1234567'],
  ['10.6084/m9.figshare.1234567.v3', '10.6084/m9.figshare.1234567'],
  [
    'https://dv.example/dataset.xhtml?persistentId=doi:1/A&version=2.0',
    'https://dv.example/dataset.xhtml?persistentId=doi:1/A',
  ],
])('%s is the same source as %s', ([one, other]) => expect(idOf(one)).toBe(idOf(other)));

it.for([
  ['https://example.org/list?year=1', 'https://example.org/list?year=2'],
  ['https://example.org/list?author=a', 'https://example.org/list?author=b'],
  ['https://example.org/list?key=a', 'https://example.org/list?key=b'],
  ['hf://datasets/org/name@v2/train', 'hf://datasets/org/name@v2/test'],
  ['https://example.org/v1/', 'https://example.org/v2/'],
])('%s is not the same source as %s', ([one, other]) => expect(idOf(one)).not.toBe(idOf(other)));

it('standard input is a source only by its label, and no name shows a secret', () => {
  expect([idOf('-'), sourceOf({ source: '-', label: 'https://example.org/data' }).id]).toEqual([
    undefined,
    idOf('https://example.org/data/'),
  ]);
  expect(sourceOf({ source: 'https://u:hush@example.org/l?a=hush' }).name).toBe('https://example.org/l');
});

it('an account at a file server, and the store of a bucket, are part of a source, and a password is not', () => {
  const idOf = (source, sourceEndpoint) => sourceOf({ source, sourceEndpoint }).id;
  expect(idOf('sftp://ann:one@h/in')).toBe(idOf('sftp://ann:two@h/in/'));
  expect(idOf('sftp://ann@h/in')).not.toBe(idOf('sftp://bob@h/in'));
  expect(idOf('s3://data/', 'https://one.example')).not.toBe(idOf('s3://data/', 'https://two.example'));
});
