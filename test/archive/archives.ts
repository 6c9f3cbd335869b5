// Archives built byte by byte, so that a test can make any field wrong.
import { crc32, deflateRawSync } from 'node:zlib';
import { pack } from 'tar-stream';
import yazl from 'yazl';
import { collect } from '../support/bytes.js';

/** Little-endian numbers: each field is [bytes, value]. */
function fields(...all) {
  return Buffer.concat(
    all.map(([length, value]) => {
      const bytes = Buffer.alloc(8);
      bytes.writeBigUInt64LE(BigInt(value));
      return bytes.subarray(0, length);
    }),
  );
}
const u16 = (...values) => fields(...values.map((value) => [2, value]));
const u32 = (...values) => fields(...values.map((value) => [4, value]));
const u64 = (...values) => fields(...values.map((value) => [8, value]));

/** The records of one ZIP member. Anything that is not given is as it should be. */
export function zipRecords(member, ownOffset) {
  const { name, data = '', method = 8, flags = 0, mode = 0o100644, system = 3, extra = Buffer.alloc(0) } = member;
  const { packed = method === 8 ? deflateRawSync(data) : Buffer.from(data), offset = ownOffset } = member;
  const { size = data.length, packedSize = packed.length, crc = crc32(data), localExtra = Buffer.alloc(0) } = member;
  const rawName = Buffer.from(name);
  const large = Math.max(size, packedSize, offset) >= 0xffffffff;
  const allExtra = large ? Buffer.concat([u16(1, 24), u64(size, packedSize, offset), extra]) : extra;
  const small = (value) => (large ? 0xffffffff : value);
  const common = [u16(20, flags, method, 0, 33), u32(crc, small(packedSize), small(size)), u16(rawName.length)];
  return {
    local: Buffer.concat([u32(0x04034b50), ...common, u16(localExtra.length), rawName, localExtra]),
    packed,
    central: Buffer.concat([
      ...[u32(0x02014b50), u16(system * 256 + 20), ...common, u16(allExtra.length, 0, 0, 0)],
      ...[u32(mode * 65536, small(offset)), rawName, allExtra],
    ]),
  };
}

export function zipDirectory(centrals, offset) {
  const directory = Buffer.concat(centrals);
  const count = centrals.length;
  if (offset < 0xffffffff) {
    return Buffer.concat([directory, u32(0x06054b50), u16(0, 0, count, count), u32(directory.length, offset), u16(0)]);
  }
  return Buffer.concat([
    ...[directory, u32(0x06064b50), u64(44), u16(45, 45), u32(0, 0), u64(count, count, directory.length, offset)],
    ...[u32(0x07064b50, 0), u64(offset + directory.length), u32(1)],
    ...[u32(0x06054b50), u16(0, 0, 0xffff, 0xffff), u32(0xffffffff, 0xffffffff), u16(0)],
  ]);
}

export function zipOf(members) {
  const body = [];
  const centrals = [];
  let offset = 0;
  for (const member of members) {
    const { local, packed, central } = zipRecords(member, offset);
    body.push(local, packed);
    centrals.push(central);
    offset += local.length + packed.length;
  }
  return Buffer.concat([...body, zipDirectory(centrals, offset)]);
}

/** A ZIP of equal stored members that takes no memory, for `Exchange.send`. Member n is `filler` with n in front. */
export function hugeZip(count, filler) {
  const dataOf = (index) => Buffer.concat([u32(index), filler.subarray(4)]);
  const nameOf = (index) => `data/${String(index).padStart(5, '0')}.bin`;
  const stride = 30 + nameOf(0).length + filler.length;
  const scratch = Buffer.from(filler);
  const records = Array.from({ length: count }, (_, index) => {
    scratch.writeUInt32LE(index);
    return zipRecords({ name: nameOf(index), data: scratch, packed: scratch, method: 0 }, index * stride);
  });
  const directory = zipDirectory(
    records.map(({ central }) => central),
    count * stride,
  );
  const segments = records.flatMap(({ local }, index) => [local, u32(index), filler.subarray(4)]);
  return { file: joined([...segments, directory]), nameOf, dataOf };
}

/** Segments as one file, without copying them. A number stands for that many zeros. */
export function joined(segments) {
  let length = 0;
  const placed = segments.map((bytes) => {
    const start = length;
    length += bytes.length ?? bytes;
    return { bytes, start, end: length };
  });
  const subarray = (from, to) => {
    const pieces = placed
      .filter(({ start, end }) => start < to && end > from)
      .map(({ bytes, start, end }) => {
        const [first, last] = [Math.max(from, start) - start, Math.min(to, end) - start];
        return bytes.subarray?.(first, last) ?? Buffer.alloc(last - first);
      });
    return pieces.length === 1 ? pieces[0] : Buffer.concat(pieces);
  };
  return { length, subarray };
}

/** Written by another program than the one above. Members that are streamed in get data descriptors. */
export function yazlOf(fill, endOptions) {
  const zip = new yazl.ZipFile();
  fill(zip);
  zip.end(endOptions);
  return collect(zip.outputStream);
}

export function unicodePathField(rawName, name) {
  return Buffer.concat([
    u16(0x7075, 5 + Buffer.byteLength(name)),
    Buffer.of(1),
    u32(crc32(rawName)),
    Buffer.from(name),
  ]);
}

/** `a`, then copies of 60,000 bytes each: a length that only Deflate64 can express. */
export function deflate64Of(copies) {
  const lowFirst = (value, count) => [...value.toString(2).padStart(count, '0')].reverse().join('');
  const copy = `11000101${lowFirst(60_000 - 3, 16)}00000`;
  const bits = `110${(0x30 + 97).toString(2)}${copy.repeat(copies)}0000000`;
  const packed = Buffer.from(bits.match(/.{1,8}/g).map((byte) => Number.parseInt([...byte].reverse().join(''), 2)));
  return { method: 9, packed, data: Buffer.alloc(1 + copies * 60_000, 'a') };
}

/** Each member is a tar-stream header, with `data`. */
export function tarOf(members) {
  const archive = pack();
  for (const { data, ...header } of members) {
    if (data === undefined) archive.entry({ mtime: new Date(0), ...header });
    else archive.entry({ mtime: new Date(0), ...header }, data);
  }
  archive.finalize();
  return collect(archive);
}

/** One member as old tars wrote it, with no magic. `patch` may change the header before its checksum is taken. */
export function tarRecord({ name, data = '', flag = '0', patch = () => {} }) {
  const header = Buffer.alloc(512);
  Buffer.from(name).copy(header);
  header.write(data.length.toString(8).padStart(11, '0'), 124);
  header.write(`${' '.repeat(8)}${flag}`, 148);
  patch(header);
  header.write(
    `${header
      .reduce((sum, byte) => sum + byte)
      .toString(8)
      .padStart(6, '0')}\0`,
    148,
  );
  return Buffer.concat([header, Buffer.from(data), Buffer.alloc(-data.length & 511)]);
}

export const TAR_END = Buffer.alloc(1024);

/** A valid xz stream, with a CRC32, whose LZMA2 chunks are not compressed. */
export function xzOf(data) {
  const sealed = (bytes) => Buffer.concat([bytes, u32(crc32(bytes))]);
  const aligned = (bytes) => Buffer.concat([bytes, Buffer.alloc(-bytes.length & 3)]);
  const varint = (value) => (value < 128 ? [value] : [128 + (value % 128), ...varint(Math.floor(value / 128))]);
  const chunks = [sealed(Buffer.of(2, 0, 0x21, 1, 0, 0, 0, 0))];
  for (let at = 0; at < data.length; at += 65536) {
    const piece = data.subarray(at, at + 65536);
    chunks.push(Buffer.of(at === 0 ? 1 : 2), u16(piece.length - 1).reverse(), piece);
  }
  const block = Buffer.concat([...chunks, Buffer.of(0)]);
  const index = sealed(aligned(Buffer.of(0, 1, ...varint(block.length + 4), ...varint(data.length))));
  const flags = Buffer.of(0, 1);
  const footer = Buffer.concat([u32(index.length / 4 - 1), flags]);
  return Buffer.concat([
    ...[Buffer.from('fd377a585a00', 'hex'), sealed(flags), aligned(block), u32(crc32(data))],
    ...[index, u32(crc32(footer)), footer, Buffer.from('YZ')],
  ]);
}

export function flipped(bytes, offset) {
  const copy = Buffer.from(bytes);
  copy[offset < 0 ? copy.length + offset : offset] ^= 0x55;
  return copy;
}
