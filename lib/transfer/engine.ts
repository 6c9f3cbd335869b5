import type { Hashing } from '../checksum/hashing.js';
import type { Clock } from '../clock.js';
import type { Events, Log, Queue, Store, Table } from '../job/ports.js';
import type { CredentialSource } from '../origin/credentials.js';
import type { Transport } from '../origin/transport.js';
import type { ListContext, Lister } from '../sources/source.js';
import type { Presence } from './host-budget.js';
import type { Profile } from './profile.js';

/** All that the coordinator, worker, finalizer and sweeper are given. */
export interface Ports {
  table: Table;
  queue: Queue;
  store: Store;
  events: Events;
  log: Log;
  clock: Clock;
  transport: Transport;
  hashing: Hashing;
  profile: Profile;
  /** Lists a request that has `source` or `archive`. */
  lister: Lister;
  readLocal: ListContext['readLocal'];
  env: ListContext['env'];
  credentials?: CredentialSource;
  presence?: Presence;
  /** Memory for parts. By default it is shared memory, which a hashing thread can read without a copy. */
  allocate?: (sizeBytes: number) => Uint8Array;
}

/** One run of a function. */
export interface Invocation {
  /** When it will be killed, in epoch milliseconds; Infinity on one machine. It hands over in good time. */
  deadlineMs: number;
  /** Stops it early. It gives back its leases, and queues no successor. */
  signal?: AbortSignal;
}
