import { Duration } from 'aws-cdk-lib';
import type { HttpApi } from 'aws-cdk-lib/aws-apigatewayv2';
import * as cloudwatch from 'aws-cdk-lib/aws-cloudwatch';
import { SnsAction } from 'aws-cdk-lib/aws-cloudwatch-actions';
import { Construct } from 'constructs';
import { DATASET_DIMENSION, METRICS, type MetricName, UNCHANGED_METRIC, UNHEALTHY_METRIC } from '../lib/aws/names.js';
import type { Engine } from './engine.js';

const PERIOD = Duration.minutes(5);
const MINUTE = Duration.minutes(1);

/** The alarms and the dashboard. docs/operating.md has a row for each alarm, under its id. */
export class Monitoring extends Construct {
  readonly alarms: cloudwatch.Alarm[] = [];
  readonly #engine: Engine;

  constructor(scope: Construct, engine: Engine, api: HttpApi) {
    super(scope, 'Monitoring');
    this.#engine = engine;
    const functions = Object.entries(engine.functions);
    const queues = Object.entries({ ...engine.queues, deadLetters: engine.deadLetters });
    const errors = each(functions, ({ lambda }, label) => lambda.metricErrors({ label }));
    const throttles = each(functions, ({ lambda }, label) => lambda.metricThrottles({ label }));
    const running = each(functions, ({ lambda }, label) =>
      lambda.metric('ConcurrentExecutions', { label, statistic: 'Maximum' }),
    );
    const ages = each(queues, (queue, label) => queue.metricApproximateAgeOfOldestMessage({ label }));
    const waiting = each(queues, (queue, label) => queue.metricApproximateNumberOfMessagesVisible({ label }));

    this.addAlarm('JobsFailed', this.metric('JobsFailed'), 'A job failed. Its status says why.');
    this.addAlarm(
      'DeadLetters',
      this.metric('DeadLetters'),
      'A message failed on every delivery and went to the dead-letter queue.',
    );
    // A step that throws is reported as a failed message, which Lambda does not count as an error. The sweeper starts
    // it again each minute, so a lasting fault shows in most minutes, and a single crash in one.
    const failures = combine('SUM', { ...errors, steps: this.metric('StepsFailed') }, MINUTE);
    this.addAlarm('Broken', failures, 'Functions or job steps have failed in at least 3 of the last 5 minutes.', {
      evaluationPeriods: 5,
      datapointsToAlarm: 3,
    });
    const sweeps = engine.functions.sweeper.lambda.metricInvocations({ period: MINUTE });
    this.addAlarm('SweeperSilent', sweeps, 'The sweeper function is not running, so stalled jobs are not restarted.', {
      comparisonOperator: cloudwatch.ComparisonOperator.LESS_THAN_THRESHOLD,
      evaluationPeriods: 10,
      treatMissingData: cloudwatch.TreatMissingData.BREACHING,
    });
    this.addAlarm('FunctionErrors', combine('SUM', errors), 'Functions keep crashing or timing out.', {
      evaluationPeriods: 2,
    });
    this.addAlarm('Throttled', combine('SUM', throttles), 'The account is short of Lambda concurrency.', {
      evaluationPeriods: 3,
    });
    this.addAlarm('Backlog', combine('MAX', ages), 'Work has waited in a queue for an hour.', { threshold: 3600 });
    this.addAlarm('ApiErrors', api.metricServerError({ statistic: 'Sum' }), 'Calls to the API are failing.', {
      threshold: 5,
    });
    const unhealthy = unhealthyDatasets(engine.deployment);
    this.addAlarm('DatasetUnhealthy', unhealthy, 'A dataset is failed, late or stale. The contributor names it.');

    const graph = (title: string, left: cloudwatch.IMetric[]): cloudwatch.GraphWidget =>
      new cloudwatch.GraphWidget({ title, left, width: 8 });
    const own = (...names: MetricName[]): cloudwatch.Metric[] => names.map((name) => this.metric(name));
    new cloudwatch.Dashboard(this, 'Dashboard', {
      widgets: [
        [new cloudwatch.AlarmStatusWidget({ title: 'Alarms', alarms: [...this.alarms], width: 24 })],
        [
          graph('Bytes stored', own('BytesStored')),
          graph('Files', own('FilesStored', 'FilesFailed', 'DeadLetters')),
          graph('Jobs', own('JobsSucceeded', 'JobsFailed', 'JobsCancelled', 'RunsSkipped')),
        ],
        [
          graph('Functions running', Object.values(running)),
          graph('Function errors', [...Object.values(errors), ...own('StepsFailed')]),
          graph('Function throttles', Object.values(throttles)),
        ],
        [
          graph('Messages waiting', Object.values(waiting)),
          graph('Oldest message, in seconds', Object.values(ages)),
          graph('API calls', [api.metricCount(), api.metricClientError(), api.metricServerError()]),
        ],
        [graph('Datasets that need attention', [unhealthy])],
      ],
    });
  }

  metric(metricName: MetricName, options?: cloudwatch.MetricOptions): cloudwatch.Metric {
    const dimensionsMap = { [METRICS.dimension]: this.#engine.deployment };
    return new cloudwatch.Metric({
      namespace: METRICS.namespace,
      metricName,
      dimensionsMap,
      statistic: 'Sum',
      ...options,
    });
  }

  /** Only a run gives a figure, so the alarm keeps its state from one to the next. */
  addStaleAlarm(schedule: string, after: Duration): void {
    const { name: metricName, dimension } = UNCHANGED_METRIC;
    const dimensionsMap = { [METRICS.dimension]: this.#engine.deployment, [dimension]: schedule };
    const metric = new cloudwatch.Metric({
      namespace: METRICS.namespace,
      metricName,
      dimensionsMap,
      statistic: 'Minimum',
    });
    this.addAlarm(
      `Stale-${schedule}`,
      metric,
      `The schedule ${schedule} succeeds, but has not changed any file for too long. Its source may be stale.`,
      {
        threshold: after.toSeconds(),
        treatMissingData: cloudwatch.TreatMissingData.IGNORE,
      },
    );
  }

  addAlarm(
    id: string,
    metric: cloudwatch.IMetric,
    meaning: string,
    options: Partial<cloudwatch.CreateAlarmOptions> = {},
  ): void {
    const alarm = new cloudwatch.Alarm(this, id, {
      metric,
      threshold: 1,
      evaluationPeriods: 1,
      treatMissingData: cloudwatch.TreatMissingData.NOT_BREACHING,
      alarmDescription: `${meaning} See ${id.split('-')[0]} in rangehaul's docs/operating.md.`,
      ...options,
    });
    if (this.#engine.props.alarmTopic) alarm.addAlarmAction(new SnsAction(this.#engine.props.alarmTopic));
    this.alarms.push(alarm);
  }
}

type Metrics = Record<string, cloudwatch.Metric>;

function each<T>(named: [string, T][], metricOf: (item: T, name: string) => cloudwatch.Metric): Metrics {
  return Object.fromEntries(named.map(([name, item]) => [name, metricOf(item, name)]));
}

/**
 * A Metrics Insights query, so that it finds datasets which are added with no deployment. An alarm on it has a state for
 * each series, and notifies for each. CloudWatch requires the ORDER BY for that.
 */
function unhealthyDatasets(deployment: string): cloudwatch.MathExpression {
  const series = `"${DATASET_DIMENSION}", "${UNHEALTHY_METRIC.dimension}"`;
  const clauses = [
    `SELECT MAX(${UNHEALTHY_METRIC.name})`,
    `FROM SCHEMA("${METRICS.namespace}", "${METRICS.dimension}", ${series})`,
    `WHERE "${METRICS.dimension}" = '${deployment}'`,
    `GROUP BY ${series}`,
    'ORDER BY MAX() DESC',
  ];
  return new cloudwatch.MathExpression({ expression: clauses.join(' '), period: PERIOD });
}

function combine(operation: 'SUM' | 'MAX', usingMetrics: Metrics, period = PERIOD): cloudwatch.MathExpression {
  const expression = `${operation}([${Object.keys(usingMetrics).join(', ')}])`;
  return new cloudwatch.MathExpression({ expression, usingMetrics, period });
}
