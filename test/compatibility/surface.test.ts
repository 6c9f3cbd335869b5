// The released interface. Add to these lists, and never take away.
import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { ROUTES } from '../../lib/api/routes.js';
import { createProgram } from '../../lib/cli/program.js';
import { requestSchema } from '../../lib/job/request-schema.js';
import { VERSION } from '../../lib/version.js';

const words = (text) => text.trim().split(/\s+/).sort();
const { commands } = createProgram({}, () => {});

/** Values and types alike, from the built declarations. */
function exportsOf(entry) {
  const lists = readFileSync(`dist/types/${entry}/index.d.ts`, 'utf8').matchAll(/export (?:type )?\{([^}]*)\}/g);
  return words([...lists].map(([, names]) => names.replace(/\btype |,/g, ' ')).join(' '));
}

it('the library exports these', async () => {
  expect(Object.keys(await import('../../dist/index.js')).sort()).toEqual(
    words('MemoryBlockCache RangehaulError datasetStatus haul history openRemote rollback runDatasets'),
  );
  expect(exportsOf('lib')).toEqual(
    words(`haul HaulOptions HaulRequest SourceFile CredentialFunction Job JobFile JobState FileState Changes FileChange
      RangehaulError ErrorCode Failure OAuthSettings StrictHaulRequest history rollback PublishedVersion
      runDatasets datasetStatus DatasetHealth DatasetOptions DatasetResult DatasetState RunDatasetsOptions
      openRemote RemoteOptions RemoteFile RemoteCursor BlockCache MemoryBlockCache SparseCopy
      HostPlugin HostContext HostPage HostFile HostReply HostRequest`),
  );
});

it('rangehaul/cdk exports these', () => {
  expect(exportsOf('infra')).toEqual(
    words(`Rangehaul RangehaulProps OriginCredentials ScheduleOptions JobEndedOptions LongStreamsOptions HaulRequest
      RangehaulJob RangehaulJobProps RangehaulTask RangehaulTaskProps RangehaulRoles SourceBucket StrictHaulRequest`),
  );
});

it('the commands take these arguments and flags', () => {
  const aws = '--profile --endpoint-url';
  const origin = `-u --user ${aws} -H --header --trust-host --connections --timeout --insecure --s3-addressing --ca --cert --key --oauth
    --identity --host-key --source-profile --source-endpoint --requester-pays`;
  const remote = '--stack --api --json';
  const steers = `${aws} ${remote}`;
  const runs = `-o --output ${origin} ${remote} --detach -q --quiet --allow-html --part-size --limit-rate --max-size --if-exists
    --ignore-announced-checksums --keep-time --storage-class --kms-key-id --tag
    --date --min-size --max-shrink --label --versioned --keep --copy-current`;
  const filters = '--include --exclude --encoding --match --layout';
  const sources = `${filters} --format --base-url --plugin --naming --column --next --allow-missing --sidecar-checksums
    --items --next-param --missing-status --newest --newest-count --require --min-age --unpack --members`;
  const mirrors = '--dry-run --delete --max-delete --min-files --adopt --locked -v --verbose';
  const usage = ({ registeredArguments, options }) => [
    ...registeredArguments.map((argument) => (argument.required ? `<${argument.name()}>` : `[${argument.name()}]`)),
    ...options.flatMap(({ short, long }) => [short ?? [], long].flat()),
  ];
  expect(Object.fromEntries(commands.map((command) => [command.name(), usage(command).sort()]))).toEqual({
    get: words(`<url> [to] --checksum --mirror --no-ranges --decompress ${runs}`),
    sync: words(`<source> [to] ${sources} ${mirrors} --no-ranges --decompress ${runs}`),
    extract: words(`<archive> [to] ${filters} ${mirrors} ${runs}`),
    ls: words(`<source> ${sources} ${origin} --date --archive --json -q --quiet`),
    cat: words(`<url> ${origin} --range --allow-html`),
    verify: words(`<to> [version] ${aws} --s3-addressing --json -q --quiet`),
    history: words(`<to> ${steers} --s3-addressing`),
    rollback: words(`<to> [version] ${steers} --s3-addressing --detach -q --quiet`),
    run: words(`[names] --file ${steers} --due --dry-run --date --plugin --s3-addressing --ca --cert --key --oauth --identity
      --detach -q --quiet -v --verbose`),
    apply: words(`--file ${aws} --stack --api --dry-run`),
    jobs: words(`${steers} --all --state --dataset`),
    status: words(`[id] --file ${steers} --files --prometheus --s3-addressing`),
    pause: words(`<id> ${steers}`),
    resume: words(
      `<id> ${steers} -u --user --plugin --s3-addressing --ca --cert --key --oauth --identity --detach -q --quiet -v --verbose`,
    ),
    cancel: words(`<id> ${steers}`),
    serve: words(`<to> ${aws} --port --plugin --s3-addressing --ca --cert --key --oauth --identity --allow-delete`),
    completion: ['<shell>'],
  });
});

it('the API has these routes, and a request these fields', () => {
  expect(ROUTES.map(({ method, path }) => `${method}${path}`).sort()).toEqual(
    words(
      'POST/jobs GET/jobs GET/jobs/{id} GET/jobs/{id}/files GET/jobs/{id}/changes POST/jobs/{id}/pause POST/jobs/{id}/resume POST/jobs/{id}/cancel GET/versions' +
        ' GET/datasets GET/datasets/{name} PUT/datasets/{name} DELETE/datasets/{name} POST/datasets/{name}/runs',
    ),
  );
  expect(Object.keys(requestSchema.shape).sort()).toEqual(
    words(`url files source archive to checksum mirrors headers trustHosts connections partSize limitRate ifExists include
      exclude storageClass kmsKeyId tags decompress keepTime allowHtml ignoreAnnouncedChecksums format baseUrl encoding
      columns next allowMissing sidecarChecksums
      naming dryRun delete maxDelete label adopt locked timeout maxSize noRanges insecure
      hostKey sourceProfile sourceEndpoint requesterPays
      items nextParam missingStatus match newest newestCount require minAge unpack members layout date
      minFiles minSize maxShrink versioned keep copyCurrent rollback`),
  );
});

it("the version is the package's", () =>
  expect(VERSION).toBe(JSON.parse(readFileSync('package.json', 'utf8')).version));
