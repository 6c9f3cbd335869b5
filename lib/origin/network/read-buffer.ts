// Left alone, Node allocates twice for every 64 KiB that it receives, and collecting that garbage takes as long as
// all the rest of a fast download. These two measures bring it to none.
import type http from 'node:http';
import type { Socket } from 'node:net';
import { MessageChannel, type MessagePort } from 'node:worker_threads';
import { KiB } from '../../units.js';

/** One serves every socket: the HTTP parser has copied out what it keeps by the time that a read returns. */
const READ_BUFFER = Buffer.allocUnsafeSlow(256 * KiB);

type Connect = (options: object) => Socket;

/** Makes the agent's sockets read into the one buffer. */
export function withReadBuffer(agent: http.Agent): http.Agent {
  const hooks = agent as unknown as { createConnection: Connect };
  const connect = hooks.createConnection.bind(agent);
  hooks.createConnection = (options) => {
    const callback = (sizeBytes: number): void => void socket.emit('data', READ_BUFFER.subarray(0, sizeBytes));
    const socket = connect({ ...options, onread: { buffer: READ_BUFFER, callback } });
    return socket;
  };
  return agent;
}

/** True only if a later Node stops copying. Such bytes may have been overwritten already. */
export function isInReadBuffer(chunk: Uint8Array): boolean {
  return chunk.buffer === READ_BUFFER.buffer;
}

let nowhere: MessagePort | undefined;

/** Frees a chunk that the parser made, now rather than at the next collection. Every view of it becomes empty. */
export function freeChunk({ buffer, length }: Uint8Array): void {
  if (length < 16 * KiB || buffer.byteLength !== length) return;
  if (!nowhere) {
    nowhere = new MessageChannel().port1;
    nowhere.close();
  }
  // Node 20 has no ArrayBuffer.transfer, but memory that is sent through a closed port is dropped all the same.
  nowhere.postMessage(undefined, [buffer as ArrayBuffer]);
}
