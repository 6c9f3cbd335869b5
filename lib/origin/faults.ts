// Errors that are marked by what to do next.
import { type Failure, hasCode, RangehaulError } from '../errors.js';

export function mayPass(error: unknown): boolean {
  return hasCode(error, 'network', 'timeout', 'origin_failed', 'throttled', 'unavailable');
}

type Facts = Failure & Partial<Pick<RangehaulError, 'status' | 'retryAtMs' | 'cause'>>;

/** What went wrong with one request, and at which host. */
export class HostFault extends RangehaulError {
  readonly host: string;
  /** When the silence began, if it is a timeout. */
  readonly sinceMs: number | undefined;

  constructor({ code, message, status, retryAtMs, cause }: Facts, host: string, sinceMs?: number) {
    super(code, message, { status, retryAtMs, cause });
    this.host = host;
    this.sinceMs = sinceMs;
  }
}

/** A status that carries no file. */
export class Refusal extends HostFault {
  /** A 403 that may be about load rather than rights. */
  readonly isDoubtful: boolean;

  constructor(facts: Facts, host: string, isDoubtful: boolean) {
    super(facts, host);
    this.isDoubtful = isDoubtful;
  }
}

/** The request was not sent, because its host is failing and it is another's turn to try. */
export class HeldBack extends HostFault {}

/** The host has been waited for as long as the job allows. */
export class HostDown extends HostFault {
  /** It has served this job, so this is an outage and not a dead address. */
  readonly hasServed: boolean;
  /** The timeout has passed, or it never looked worth that long, or it asks for longer. */
  readonly why: 'timeout' | 'unreachable' | 'long wait';

  constructor({ code, message, status }: Facts, host: string, hasServed: boolean, why: HostDown['why']) {
    super({ code, message, status }, host);
    this.why = why;
    this.hasServed = hasServed;
  }
}

/** These credentials are not sent to the host again. */
export class LoginRefused extends HostFault {}
