// The package has no types. These are the steps of its own `decode`, so its version is pinned.
declare module 'seek-bzip' {
  export default class Bunzip {
    static Err: { OBSOLETE_INPUT: number };
    reader: { read(bits: number): number };
    streamCRC: number;
    /** Reads the stream's header. */
    constructor(
      input: { readByte(): number; read(into: Uint8Array, offset: number, length: number): number },
      output: { writeByte(byte: number): void },
    );
    /** Reads a block, or gives false at the stream's end mark. */
    _init_block(): boolean;
    /** Writes the block out, and checks its CRC. */
    _read_bunzip(): void;
  }
}
