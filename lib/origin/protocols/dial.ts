import { once } from 'node:events';
import type { LookupFunction, Socket } from 'node:net';
import { SECOND } from '../../units.js';

const CONNECT_TIMEOUT_MS = 10 * SECOND;
const NEXT_ADDRESS_MS = 2 * SECOND;

/** Rejects with Node's own error, also if the socket is destroyed meanwhile. */
export async function dial(socket: Socket, to: { host: string; port: number; lookup?: LookupFunction }): Promise<void> {
  const timedOut = (): void => void socket.destroy(Object.assign(new Error('timed out'), { code: 'ETIMEDOUT' }));
  const timer = setTimeout(timedOut, CONNECT_TIMEOUT_MS);
  const closed = new AbortController();
  socket.once('close', () => closed.abort());
  try {
    socket.connect({ ...to, noDelay: true, autoSelectFamilyAttemptTimeout: NEXT_ADDRESS_MS });
    await once(socket, 'connect', { signal: closed.signal });
    socket.setNoDelay(true);
  } finally {
    clearTimeout(timer);
  }
}
