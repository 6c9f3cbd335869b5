// A stack that mirrors data in each of the three ways. From a clone: npx cdk synth --app "npx tsx examples/cdk/app.ts"
import { App, Stack, TimeZone } from 'aws-cdk-lib';
import { SnsTopic } from 'aws-cdk-lib/aws-events-targets';
import { ScheduleExpression } from 'aws-cdk-lib/aws-scheduler';
import { Secret } from 'aws-cdk-lib/aws-secretsmanager';
import { Topic } from 'aws-cdk-lib/aws-sns';
import { DefinitionBody, JsonPath, StateMachine } from 'aws-cdk-lib/aws-stepfunctions';
import { Rangehaul, RangehaulJob, RangehaulTask } from 'rangehaul/cdk';

const stack = new Stack(new App(), 'Mirror');
const trouble = new Topic(stack, 'Trouble');

const rangehaul = new Rangehaul(stack, 'Fetcher', {
  prefix: 'raw/',
  credentials: [{ secret: Secret.fromSecretNameV2(stack, 'Token', 'exports-token'), hosts: ['exports.example.org'] }],
  alarmTopic: trouble,
});
rangehaul.onJobEnded('Failures', { states: ['failed'], target: new SnsTopic(trouble) });

// Every night, yesterday's export.
rangehaul.addSchedule('Nightly', {
  schedule: ScheduleExpression.cron({ hour: '4', minute: '0', timeZone: TimeZone.EUROPE_BERLIN }),
  request: { url: 'https://exports.example.org/{date-1d:YYYYMMDD}.csv.gz', to: 'exports/day={date-1d}/' },
});

// During `cdk deploy`, a dataset that the rest of the stack can depend on.
new RangehaulJob(stack, 'Reference', {
  rangehaul,
  request: { source: 'https://data.example.org/reference/SHA256SUMS', to: 'reference/' },
});

// In a pipeline, whatever the execution's input names.
const fetch = new RangehaulTask(stack, 'Fetch', {
  rangehaul,
  request: { source: JsonPath.stringAt('$.source'), include: ['*.parquet'], to: JsonPath.stringAt('$.to') },
});
new StateMachine(stack, 'Pipeline', { definitionBody: DefinitionBody.fromChainable(fetch) });
