/** CRC-32's polynomial with its bits reversed, so that the top bit stands for x⁰. */
const POLYNOMIAL = 0xedb88320;
const ONE = 0x80000000;
const X_TO_THE_8 = ONE >>> 8;

function multiply(left: number, right: number): number {
  let product = 0;
  for (let bit = ONE, shifted = right; bit !== 0; bit >>>= 1) {
    if (left & bit) product ^= shifted;
    shifted = shifted & 1 ? (shifted >>> 1) ^ POLYNOMIAL : shifted >>> 1;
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

/** The CRC-32 of the pieces laid end to end, from their own CRCs alone. */
export function combineCrc32(pieces: readonly { crc32: number; sizeBytes: number }[]): number {
  return pieces.reduce((whole, piece) => (multiply(whole, shiftBy(piece.sizeBytes)) ^ piece.crc32) >>> 0, 0);
}
