/** Puts the two-byte length of DNS over TCP before a message. */
export function frame(message: Buffer): Buffer {
  const framed = Buffer.allocUnsafe(message.length + 2);
  framed.writeUInt16BE(message.length, 0);
  message.copy(framed, 2);
  return framed;
}

/** Cuts a TCP stream into messages, wherever its segments end. */
export class Deframer {
  #chunks: Buffer[] = [];
  #length = 0;
  #needed = 2;

  /** The messages that `chunk` completes. */
  push(chunk: Buffer): Buffer[] {
    this.#chunks.push(chunk);
    this.#length += chunk.length;
    if (this.#length < this.#needed) return [];
    let rest = this.#chunks.length === 1 ? chunk : Buffer.concat(this.#chunks);
    const messages: Buffer[] = [];
    for (;;) {
      this.#needed = rest.length < 2 ? 2 : 2 + rest.readUInt16BE(0);
      if (rest.length < this.#needed) break;
      messages.push(rest.subarray(2, this.#needed));
      rest = rest.subarray(this.#needed);
    }
    this.#chunks = rest.length > 0 ? [rest] : [];
    this.#length = rest.length;
    return messages;
  }
}
