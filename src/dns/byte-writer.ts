/** A growing buffer. `bytes` is replaced when it grows, so read it anew after each write. */
export class ByteWriter {
  bytes: Buffer;
  length = 0;

  constructor(capacity = 256) {
    this.bytes = Buffer.allocUnsafe(capacity);
  }

  /** Makes room for `count` more bytes, for callers that then write to `bytes` themselves. */
  reserve(count: number): void {
    if (this.length + count <= this.bytes.length) return;
    const grown = Buffer.allocUnsafe(Math.max(this.length + count, this.bytes.length * 2));
    this.bytes.copy(grown, 0, 0, this.length);
    this.bytes = grown;
  }

  u8(value: number): this {
    this.reserve(1);
    this.bytes[this.length++] = value;
    return this;
  }

  u16(value: number): this {
    this.reserve(2);
    this.bytes[this.length++] = value >>> 8;
    this.bytes[this.length++] = value;
    return this;
  }

  u32(value: number): this {
    return this.u16(value >>> 16).u16(value);
  }

  append(source: Uint8Array, start = 0, end = source.length): this {
    const count = end - start;
    this.reserve(count);
    // For a few bytes, a loop beats the view that `set` needs.
    const { bytes } = this;
    if (count > 128) bytes.set(source.subarray(start, end), this.length);
    else for (let from = start, to = this.length; from < end; ) bytes[to++] = source[from++];
    this.length += count;
    return this;
  }

  /** Writes text whose characters are all below 256, one byte each. */
  latin1(text: string): this {
    this.reserve(text.length);
    if (text.length > 64) this.length += this.bytes.write(text, this.length, "latin1");
    else for (let index = 0; index < text.length; index++) this.bytes[this.length++] = text.charCodeAt(index);
    return this;
  }

  /** Writes an unsigned integer as decimal digits. */
  decimal(value: number): this {
    let digits = 1;
    for (let bound = 10; value >= bound; bound *= 10) digits++;
    this.reserve(digits);
    for (let at = this.length + digits - 1, rest = value; at >= this.length; at--, rest = Math.floor(rest / 10)) {
      this.bytes[at] = 48 + (rest % 10);
    }
    this.length += digits;
    return this;
  }

  clear(): this {
    this.length = 0;
    return this;
  }

  /** What was written, sharing memory with the writer. */
  view(): Buffer {
    return this.bytes.subarray(0, this.length);
  }

  /** What was written, as a buffer of its own. */
  copy(): Buffer {
    return Buffer.from(this.view());
  }
}
