import { Scope } from '../../signals.js';
import {
  Connection,
  type ConnectionOwner,
  type Dial,
  type Request,
  type RequestOptions,
  requestHead,
} from './connection.js';
import type { IncomingReply } from './incoming-reply.js';

/** The connections to one host that are made in one way. It opens as many as are asked for. */
export class Pool implements ConnectionOwner {
  readonly #dial: Dial;
  readonly #dialling = new Set<Scope>();
  readonly #open = new Set<Connection>();
  /** The last was used last, and is the least likely to have been closed by the server. */
  readonly #idle: Connection[] = [];

  constructor(dial: Dial) {
    this.#dial = dial;
  }

  async send(request: Request, options: RequestOptions): Promise<IncomingReply> {
    const head = requestHead(request);
    options.signal.throwIfAborted();
    while (this.#idle.at(-1)?.isStale) this.#idle.pop()?.cut();
    return (this.#idle.pop() ?? (await this.#connect(options))).send(head, request, options);
  }

  /** Closes idle connections until at most `keep` are open. */
  trim(keep: number): void {
    while (this.#idle.length > 0 && this.#open.size + this.#dialling.size > keep) this.#idle.shift()?.cut();
  }

  close(): void {
    for (const scope of this.#dialling) scope.abort(new Error('closed while connecting'));
    for (const connection of this.#open) connection.cut();
  }

  onIdle(connection: Connection): void {
    this.#idle.push(connection);
  }

  onClose(connection: Connection): void {
    this.#open.delete(connection);
    const index = this.#idle.indexOf(connection);
    if (index >= 0) this.#idle.splice(index, 1);
  }

  async #connect({ signal, explain }: RequestOptions): Promise<Connection> {
    const scope = new Scope(signal);
    this.#dialling.add(scope);
    try {
      const connection = await Connection.open(this.#dial, this, scope.signal);
      this.#open.add(connection);
      return connection;
    } catch (cause) {
      signal.throwIfAborted();
      throw explain(cause as Error, false);
    } finally {
      this.#dialling.delete(scope);
      scope.close();
    }
  }
}
