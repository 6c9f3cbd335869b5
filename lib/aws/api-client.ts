import { once } from 'node:events';
import http from 'node:http';
import { text } from 'node:stream/consumers';
import { bodyTooLarge } from '../api/problem.js';
import { MAX_BODY_BYTES } from '../api/schemas.js';
import { type Clock, randomToken, sleep, systemClock } from '../clock.js';
import type { Environment } from '../environment.js';
import { invalidField, RangehaulError } from '../errors.js';
import type { FileChange, FileState, Job, JobFile, Jobs, Page, PageRequest, SubmitOptions } from '../job/job.js';
import { createAgent } from '../origin/network/agents.js';
import { networkError } from '../origin/network/errors.js';
import { proxyFor } from '../origin/network/proxy-variables.js';
import { routeTo } from '../origin/network/route.js';
import { mayPass } from '../origin/pace/retry.js';
import { parseUrl, pathOf, type Url } from '../origin/url.js';
import { SECOND } from '../units.js';
import { type Answer, noCredentials, refusal } from './api-errors.js';
import type { Authorize, Unsigned } from './api-signer.js';
import { API_URL_OUTPUT } from './names.js';

/** API Gateway gives up after 30 s. */
const CALL_TIMEOUT_MS = 35 * SECOND;
const MAX_ATTEMPTS = 6;
const FIRST_BACKOFF_MS = 200;

interface ApiTarget {
  /** A CloudFormation stack's name or id. */
  stack?: string;
  api?: string;
}

/** The jobs of a deployed stack or of `rangehaul serve`. RANGEHAUL_TOKEN is sent only to this machine. */
export async function connectToApi(
  { stack, api }: ApiTarget,
  env: Environment,
  clock: Clock = systemClock,
): Promise<Jobs> {
  if ((stack === undefined) === (api === undefined)) throw invalidField('stack', 'Give one of --stack and --api.');
  const url = parseUrl(api ?? (await (await import('./stack-lookup.js')).findOutput(stack as string, API_URL_OUTPUT)));
  const isLoopback = /^(localhost|127(\.\d+){3}|::1)$/.test(url.hostname);
  if (!url.secure && !isLoopback) throw invalidField('api', 'An API on another machine needs an https:// URL.');
  const token = isLoopback && api !== undefined ? env.RANGEHAUL_TOKEN?.trim() : undefined;
  const authorize: Authorize = token
    ? async ({ headers }) => ({ ...headers, authorization: `Bearer ${token}` })
    : await (await import('./api-signer.js')).sigV4For(url).catch((cause) => {
        // Someone with no AWS settings who calls this machine means `serve`.
        throw isLoopback ? noCredentials(cause) : cause;
      });
  const proxy = isLoopback ? undefined : proxyFor(url, env);
  return new ApiClient({ url, authorize, proxy, agent: await createAgent(url, proxy, {}), clock });
}

interface Connection {
  url: Url;
  authorize: Authorize;
  proxy: Url | undefined;
  agent: http.Agent;
  clock: Clock;
}

const jobPath = (id: string): string => `/jobs/${encodeURIComponent(id)}`;

class ApiClient implements Jobs {
  readonly #connection: Connection;

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  async submit(request: unknown, options: SubmitOptions = {}): Promise<Job> {
    const body = JSON.stringify(request) ?? '';
    if (Buffer.byteLength(body) > MAX_BODY_BYTES) throw bodyTooLarge();
    // Without a key, a retry after a lost reply would start a second job.
    const key = options.idempotencyKey ?? randomToken(this.#connection.clock, 26);
    return this.#call('POST', '/jobs', {}, { 'content-type': 'application/json', 'idempotency-key': key }, body);
  }

  get(id: string): Promise<Job> {
    return this.#call('GET', jobPath(id));
  }

  list(page?: PageRequest): Promise<Page<Job>> {
    return this.#call('GET', '/jobs', page);
  }

  files(id: string, page?: PageRequest & { state?: FileState }): Promise<Page<JobFile>> {
    return this.#call('GET', `${jobPath(id)}/files`, page);
  }

  changes(id: string, page?: PageRequest): Promise<Page<FileChange>> {
    return this.#call('GET', `${jobPath(id)}/changes`, page);
  }

  pause(id: string): Promise<Job> {
    return this.#call('POST', `${jobPath(id)}/pause`);
  }

  resume(id: string): Promise<Job> {
    return this.#call('POST', `${jobPath(id)}/resume`);
  }

  cancel(id: string): Promise<Job> {
    return this.#call('POST', `${jobPath(id)}/cancel`);
  }

  async #call<T>(method: string, path: string, query: object = {}, headers = {}, body?: string): Promise<T> {
    const { url, clock } = this.#connection;
    const given = Object.entries(query).filter(([, value]) => value !== undefined);
    const request: Unsigned = {
      method,
      path: pathOf(url).replace(/\/+$/, '') + path,
      query: Object.fromEntries(given.map(([name, value]) => [name, String(value)])),
      headers: { host: url.host, ...headers },
      body,
    };
    for (let attempt = 1; ; attempt++) {
      try {
        const answer = await this.#send(request);
        if (answer.status >= 300 || answer.json === undefined) throw refusal(answer, url.host);
        return answer.json as T;
      } catch (error) {
        if (!mayPass(error) || attempt === MAX_ATTEMPTS) throw error;
        await sleep(clock, FIRST_BACKOFF_MS * 2 ** attempt * clock.random());
      }
    }
  }

  async #send(request: Unsigned): Promise<Answer> {
    const { url, authorize, proxy, agent } = this.#connection;
    const headers = await authorize(request);
    const query = Object.entries(request.query).map(([name, value]) => `${name}=${encodeURIComponent(value)}`);
    const path = query.length > 0 ? `${request.path}?${query.join('&')}` : request.path;
    const signal = AbortSignal.timeout(CALL_TIMEOUT_MS);
    try {
      const sent = http.request({ ...routeTo(url, proxy), method: request.method, path, headers, agent, signal });
      // An error after the response has begun reaches the response too, and is handled there.
      sent.on('error', () => {}).end(request.body);
      const [response] = (await once(sent, 'response')) as [http.IncomingMessage];
      const contentType = response.headers['content-type'] ?? '';
      return { status: response.statusCode as number, contentType, json: parseJson(await text(response)) };
    } catch (cause) {
      if (signal.aborted) throw new RangehaulError('timeout', `The API at ${url.host} did not answer in time.`);
      throw networkError(cause as Error, url);
    }
  }
}

function parseJson(body: string): unknown {
  try {
    return JSON.parse(body);
  } catch {
    return undefined;
  }
}
