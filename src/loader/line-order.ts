import { ByteWriter } from "../dns/byte-writer.ts";
import { lowerByte } from "../dns/name.ts";

const [NEWLINE, SPACE, DOT, BACKSLASH] = [10, 32, 46, 92];

/** Where the owner of the line at `start` ends: at the first space that no backslash escapes. */
export function ownerEnd(text: Buffer, start: number): number {
  let at = start;
  for (; at < text.length && text[at] !== SPACE; at++) if (text[at] === BACKSLASH) at++;
  return at;
}

/** The offset after the line that holds `at`. */
export function lineEnd(text: Buffer, at: number): number {
  let end = at;
  while (end < text.length && text[end++] !== NEWLINE);
  return end;
}

/** Writes the bytes of `orderKey` for an owner. A million lines are sorted with no string for each. */
export function writeOrderKey(text: Buffer, start: number, end: number, out: ByteWriter): void {
  out.reserve(end - start);
  const key = out.bytes;
  let to = out.length;
  for (let labelEnd = end - 1; labelEnd > start; ) {
    let dot = labelEnd - 1;
    while (dot >= start && text[dot] !== DOT) dot--;
    for (let at = dot + 1; at < labelEnd; at++) key[to++] = lowerByte(text[at]);
    key[to++] = 0;
    labelEnd = dot;
  }
  out.length = to;
}

/** The last of the sorted `bounds` that is not above the key. The first bound must be empty. */
export function boundIndex(bounds: readonly Buffer[], { bytes, length }: ByteWriter): number {
  let low = 0;
  for (let high = bounds.length; high - low > 1; ) {
    const middle = (low + high) >>> 1;
    const bound = bounds[middle];
    let at = 0;
    while (at < length && at < bound.length && bound[at] === bytes[at]) at++;
    if (at === bound.length || (at < length && bound[at] < bytes[at])) low = middle;
    else high = middle;
  }
  return low;
}

/** The result lies in `scratch`, after the keys. */
export function sortLines(text: Buffer, scratch = new ByteWriter()): Buffer {
  const keys = scratch.clear();
  keys.reserve(2 * text.length);
  const [lineStarts, keyStarts] = [[0], [0]];
  for (let at = 0; at < text.length; ) {
    const end = ownerEnd(text, at);
    writeOrderKey(text, at, end, keys);
    at = lineEnd(text, end);
    lineStarts.push(at);
    keyStarts.push(keys.length);
  }
  const key = keys.bytes;
  const order = Array.from({ length: lineStarts.length - 1 }, (_, index) => index);
  // Neighbours in a zone share most of their key, which need not be compared.
  let shared = keyStarts[1] ?? 0;
  for (const index of order) {
    const limit = Math.min(shared, keyStarts[index + 1] - keyStarts[index]);
    for (shared = 0; shared < limit && key[shared] === key[keyStarts[index] + shared]; ) shared++;
  }
  order.sort((left, right) => {
    const leftEnd = keyStarts[left + 1];
    const rightEnd = keyStarts[right + 1];
    let a = keyStarts[left] + shared;
    let b = keyStarts[right] + shared;
    for (; a < leftEnd && b < rightEnd; a++, b++) if (key[a] !== key[b]) return key[a] - key[b];
    return leftEnd - a - (rightEnd - b);
  });
  const start = scratch.length;
  for (const index of order) scratch.append(text, lineStarts[index], lineStarts[index + 1]);
  return scratch.view().subarray(start);
}
