import { DAY, MiB, SECOND } from '../units.js';

/** How the engine fits the place where it runs. These are the only differences between Lambda and one machine. */
export interface Profile {
  /** How a job's connections are divided. Infinity keeps them all in one process. */
  connectionsPerWorker: number;
  connectionsPerShard: number;
  /** For part buffers, in one process: what it aims to stay under, and what very large parts may take. */
  memoryBytes: number;
  mostMemoryBytes: number;
  leaseMs: number;
  /** How often running work looks for a pause or a cancellation, and reports progress. */
  heartbeatMs: number;
  /** How long before its deadline an invocation drops what is in flight and hands over. */
  handoverMs: number;
  /** A longer wait that a host asks for becomes a delayed message. */
  longestPauseMs: number;
  /** Someone follows the job, so an outage pauses it. Otherwise its steps wait and try again. */
  pausesForOutage: boolean;
  /** A step that dies is run again in the same run, so each file needs a look for what that step may have stored. */
  repeatsSteps: boolean;
  /** A job ends by this age, before the ledger starts to forget it. */
  maxJobAgeMs: number;
}

/** What the runtime, the SDK and sockets need beside the part buffers. */
const LAMBDA_OVERHEAD_BYTES = 384 * MiB;

/** @param workerMemoryMiB The worker function's memory. Every function is given the same figure. */
export function lambdaProfile(workerMemoryMiB: number): Profile {
  const memoryBytes = workerMemoryMiB * MiB - LAMBDA_OVERHEAD_BYTES;
  return {
    // A function gets about 78 MB/s, which two connections can fill.
    connectionsPerWorker: 2,
    connectionsPerShard: 4,
    memoryBytes,
    mostMemoryBytes: memoryBytes,
    leaseMs: 30 * SECOND,
    heartbeatMs: 2 * SECOND,
    handoverMs: 15 * SECOND,
    longestPauseMs: 20 * SECOND,
    pausesForOutage: false,
    repeatsSteps: true,
    maxJobAgeMs: 30 * DAY,
  };
}

export function machineProfile(totalMemoryBytes: number): Profile {
  return {
    connectionsPerWorker: Infinity,
    connectionsPerShard: Infinity,
    memoryBytes: 256 * MiB,
    mostMemoryBytes: Math.max(256 * MiB, totalMemoryBytes / 2),
    leaseMs: 30 * SECOND,
    heartbeatMs: 250,
    handoverMs: 0,
    longestPauseMs: Infinity,
    pausesForOutage: true,
    repeatsSteps: false,
    maxJobAgeMs: Infinity,
  };
}
