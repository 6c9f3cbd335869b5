/** CRC-32's polynomial with its bits reversed, so that the top bit stands for x⁰. */
const POLYNOMIAL = 0xedb88320;
const ONE = 0x80000000;
const X_TO_THE_8 = ONE >>> 8;

function multiply(left: number, right: number): number {
  let product = 0;
  for (let bit = ONE, term = right; bit !== 0; bit >>>= 1) {
    if (left & bit) product ^= term;
    term = term & 1 ? (term >>> 1) ^ POLYNOMIAL : term >>> 1;
  }
  return product >>> 0;
}

/** Appending n bytes multiplies what came before by x⁸ⁿ. Sizes pass 2³², so they are halved by division. */
function shiftBy(sizeBytes: number): number {
  let result = ONE;
  for (let left = sizeBytes, square = X_TO_THE_8; left > 0; left = Math.floor(left / 2)) {
    if (left % 2 === 1) result = multiply(result, square);
    square = multiply(square, square);
  }
  return result;
}

function shifted(crc32: number, sizeBytes: number): number {
  return crc32 === 0 ? 0 : multiply(crc32, shiftBy(sizeBytes));
}

/** The CRC-32 of the pieces laid end to end, from their own CRCs alone. */
export function combineCrc32(pieces: readonly { crc32: number; sizeBytes: number }[]): number {
  return pieces.reduce((whole, piece) => (shifted(whole, piece.sizeBytes) ^ piece.crc32) >>> 0, 0);
}

/** The CRC-32 of the last bytes alone, from the CRCs of what came before them and of the whole. */
export function crc32OfTail(before: number, whole: number, tailBytes: number): number {
  return (shifted(before, tailBytes) ^ whole) >>> 0;
}
