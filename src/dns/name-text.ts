import { ByteWriter } from "./byte-writer.ts";
import { FormatError } from "./errors.ts";
import { lowerName, MAX_LABEL_BYTES, MAX_NAME_BYTES, type Name, ROOT } from "./name.ts";

const DOT = 46;
const BACKSLASH = 92;
const DOLLAR = 36;

/** Bytes that take a backslash. Older CoreDNS matches an owner only when it is spelled exactly this way. */
const QUOTED = Uint8Array.from({ length: 256 }, (_, byte) => Number(".'@;()\"\\ ".includes(String.fromCharCode(byte))));

/** Writes the uncompressed name at `start` as text, with its final dot. Returns the offset after the name. */
export function writeNameText(bytes: Uint8Array, start: number, out: ByteWriter): number {
  out.reserve(MAX_NAME_BYTES * 4);
  const text = out.bytes;
  let to = out.length;
  let at = start;
  if (bytes[at] === 0) text[to++] = DOT;
  // BIND takes a line that starts with a dollar sign for a directive. CoreDNS 1.15 sees through this escape.
  else if (bytes[at + 1] === DOLLAR) text[to++] = BACKSLASH;
  while (bytes[at] > 0) {
    for (const end = at + bytes[at++] + 1; at < end; at++) {
      const byte = bytes[at];
      if (byte < 32 || byte > 126) {
        to += text.write(`\\${String(byte).padStart(3, "0")}`, to, "latin1");
        continue;
      }
      if (QUOTED[byte]) text[to++] = BACKSLASH;
      text[to++] = byte;
    }
    text[to++] = DOT;
  }
  out.length = to;
  return at + 1;
}

export function formatName(name: Name): string {
  const out = new ByteWriter(1024);
  writeNameText(name, 0, out);
  return out.bytes.toString("latin1", 0, out.length);
}

/** The one spelling of a name that maps and comparisons use: lower case, with its final dot. */
export function nameKey(name: Name): string {
  return formatName(lowerName(name));
}

function invalid(text: string, cause: string): FormatError {
  return new FormatError(`${JSON.stringify(text.slice(0, 300))} is no domain name: ${cause}`);
}

/** Writes the name in `text`, one character a byte, in wire form. A name with no final dot is relative to `origin`. */
export function writeNameWire(text: string, origin: Name, out: ByteWriter): void {
  if (text === "") throw invalid(text, "it is empty");
  if (text === "." || text === "@") {
    out.append(text === "." ? ROOT : origin);
    return;
  }
  if (text.length > MAX_NAME_BYTES * 4) throw invalid(text, `it is longer than ${MAX_NAME_BYTES} bytes`);
  out.reserve(text.length + 2);
  const wire = out.bytes;
  const start = out.length;
  let label = start;
  let to = start + 1;
  for (let at = 0; at < text.length; at++) {
    let byte = text.charCodeAt(at);
    if (byte === DOT) {
      if (to === label + 1) throw invalid(text, "it has an empty label");
      wire[label] = to - label - 1;
      label = to++;
      continue;
    }
    if (byte === BACKSLASH) {
      const escaped = /^(?:\d{3}|\D)/.exec(text.slice(at + 1, at + 4))?.[0];
      if (escaped === undefined) throw invalid(text, "a backslash needs one character or three digits after it");
      byte = escaped.length === 3 ? Number(escaped) : escaped.charCodeAt(0);
      at += escaped.length;
    }
    if (byte > 255) throw invalid(text, "it holds a character that is no byte; write it in Punycode (xn--)");
    if (to - label > MAX_LABEL_BYTES) throw invalid(text, `a label is longer than ${MAX_LABEL_BYTES} bytes`);
    wire[to++] = byte;
  }
  wire[label] = to - label - 1;
  out.length = to;
  if (wire[label] > 0) out.append(origin);
  if (out.length - start > MAX_NAME_BYTES) throw invalid(text, `it is longer than ${MAX_NAME_BYTES} bytes`);
}

export function parseName(text: string, origin: Name = ROOT): Name {
  const out = new ByteWriter();
  writeNameWire(text, origin, out);
  return out.copy();
}

/** Reads the name of a zone or key as a person types it: in any case, with or without its final dot. */
export function parseTypedName(typed: string): Name {
  const text = typed.trim();
  if (text === "@") throw invalid(text, "write the name in full");
  if (/[^ -~]/.test(text)) throw invalid(text, "it is not plain ASCII; write it in Punycode (xn--) or with \\DDD");
  if (/(?<!\\) /.test(text)) throw invalid(text, "it holds a space; write \\032 if that is meant");
  return lowerName(parseName(text));
}
