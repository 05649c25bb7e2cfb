import { FormatError } from "./errors.ts";
import type { Name } from "./name.ts";

const TAB = 9;
const NEWLINE = 10;
const RETURN = 13;
const SPACE = 32;
const QUOTE = 34;
const OPEN = 40;
const CLOSE = 41;
const SEMICOLON = 59;
const BACKSLASH = 92;

const ENDS_WORD = Uint8Array.from({ length: SEMICOLON + 1 }, (_, code) =>
  Number([TAB, NEWLINE, RETURN, SPACE, QUOTE, OPEN, CLOSE, SEMICOLON].includes(code)),
);

/** The error for a word that is not what its place calls for. */
export function unexpected(word: string, wanted: string): FormatError {
  return new FormatError(`expected ${wanted}, found ${JSON.stringify(word.slice(0, 80))}`);
}

/** A cursor over the words of master file entries, which parentheses carry across lines (RFC 1035 section 5.1). */
export class Words {
  readonly text: string;
  /** What relative names end in. */
  origin: Name;
  at = 0;
  private depth = 0;

  constructor(text: string, origin: Name) {
    this.text = text;
    this.origin = origin;
  }

  /** Moves to the next word, and tells whether this entry has one. */
  more(): boolean {
    const { text } = this;
    for (; this.at < text.length; this.at++) {
      const code = text.charCodeAt(this.at);
      if (code === SPACE) continue;
      if (code > SEMICOLON || code === QUOTE || ENDS_WORD[code] === 0) return true;
      if (code === NEWLINE && this.depth === 0) return false;
      if (code === OPEN) this.depth++;
      else if (code === CLOSE && this.depth-- === 0) throw new FormatError("a parenthesis closes that was not open");
      else if (code === SEMICOLON) {
        const lineEnd = text.indexOf("\n", this.at);
        this.at = (lineEnd < 0 ? text.length : lineEnd) - 1;
      }
    }
    if (this.depth > 0) throw new FormatError("a parenthesis is never closed");
    return false;
  }

  /** The next word, without its quotes and with its escapes. */
  next(wanted: string): string {
    if (!this.more()) throw new FormatError(`expected ${wanted}, found the end of the line`);
    if (this.atQuote()) return this.quoted();
    const { text, at: start } = this;
    let at = start;
    for (; at < text.length; at++) {
      const code = text.charCodeAt(at);
      if (code <= SEMICOLON && ENDS_WORD[code] === 1) break;
      if (code === BACKSLASH && at + 1 < text.length && text.charCodeAt(at + 1) !== NEWLINE) at++;
    }
    this.at = at;
    return text.slice(start, at);
  }

  /** The remaining words joined: hex and base64 may be split anywhere. */
  rest(): string {
    let joined = "";
    while (this.more()) joined += this.next("data");
    return joined;
  }

  /** Whether a quote stands right at the cursor, as after the `key=` of `key="value"`. */
  atQuote(): boolean {
    return this.text.charCodeAt(this.at) === QUOTE;
  }

  /** Passes the `\#` that starts generic RDATA (RFC 3597 section 5), if it comes next. */
  takeGenericMark(): boolean {
    if (!this.more() || this.text.charCodeAt(this.at) !== BACKSLASH) return false;
    const start = this.at;
    if (this.next("data") === "\\#") return true;
    this.at = start;
    return false;
  }

  /** Passes the end of the entry, which must come next. */
  endEntry(): void {
    if (this.more()) throw unexpected(this.next("a word"), "the end of the line");
    this.at++;
  }

  private quoted(): string {
    const { text } = this;
    const start = this.at + 1;
    for (let at = start; at < text.length; at++) {
      const code = text.charCodeAt(at);
      if (code === NEWLINE) break;
      if (code === BACKSLASH) at++;
      else if (code === QUOTE) {
        this.at = at + 1;
        return text.slice(start, at);
      }
    }
    throw new FormatError("a quote is never closed");
  }
}
