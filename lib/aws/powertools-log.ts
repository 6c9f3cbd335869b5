import { Logger } from '@aws-lambda-powertools/logger';
import { Metrics } from '@aws-lambda-powertools/metrics';
import type { Log, LogFields } from '../job/ports.js';
import { SECOND } from '../units.js';
import { METRICS, type MetricName, UNCHANGED_METRIC } from './names.js';

/** JSON lines for CloudWatch Logs. Metrics go the same way, in its embedded format, and so need no permission. */
export class PowertoolsLog implements Log {
  readonly #logger: Logger;
  readonly #metrics: Metrics;
  readonly #counts = new Map<MetricName, number>();

  constructor(deployment: string) {
    this.#logger = new Logger({ serviceName: deployment });
    this.#metrics = new Metrics({ serviceName: deployment, namespace: METRICS.namespace });
  }

  info(message: string, fields: LogFields): void {
    this.#logger.info(message, fields);
  }

  warn(message: string, fields: LogFields): void {
    this.#logger.warn(message, fields);
  }

  error(message: string, fields: LogFields): void {
    this.#logger.error(message, fields);
  }

  /** Counts are summed until `flush`, so that a million small files do not write a million lines. */
  count(metric: MetricName, amount: number): void {
    this.#counts.set(metric, (this.#counts.get(metric) ?? 0) + amount);
  }

  unchangedFor(schedule: string, durationMs: number): void {
    const { name, dimension } = UNCHANGED_METRIC;
    const metric = this.#metrics.singleMetric();
    metric.addDimension(dimension, schedule);
    metric.addMetric(name, 'Seconds', Math.max(0, Math.round(durationMs / SECOND)));
  }

  /** Must be called before an invocation ends. The fields can be searched, and are no dimensions. */
  flush(fields: LogFields = {}): void {
    if (this.#counts.size === 0) return;
    for (const [name, value] of Object.entries(fields)) {
      if (value !== undefined) this.#metrics.addMetadata(name, String(value));
    }
    for (const [metric, amount] of this.#counts) {
      this.#metrics.addMetric(metric, metric === 'BytesStored' ? 'Bytes' : 'Count', amount);
    }
    this.#counts.clear();
    this.#metrics.publishStoredMetrics();
  }
}
