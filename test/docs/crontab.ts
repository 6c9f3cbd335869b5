import { succeed } from './reader.js';

/** Runs a crontab's command as cron would: with only the crontab's variables, and up to any `%`. Gives what it prints. */
export function runCrontab(text, reader, s3) {
  const crontab = reader.localised(text);
  const variables = Object.fromEntries([...crontab.matchAll(/^(\w+)=(.*)/gm)].map(([, ...pair]) => pair));
  const [, command] = /^(?:[\d*/]+ ){5}([^%\n]*)/m.exec(crontab);
  return succeed(reader.openShell({ ...variables, AWS_ENDPOINT_URL_S3: s3.url })(command));
}
