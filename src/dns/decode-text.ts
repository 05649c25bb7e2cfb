import { FormatError } from "./errors.ts";

function startsWith(bytes: Buffer, hex: string): boolean {
  return bytes.toString("hex", 0, hex.length / 2) === hex;
}

function fromUtf16(bytes: Buffer, bigEndian: boolean): string {
  if (bytes.length % 2 !== 0) throw new FormatError("the file starts as UTF-16 but ends in mid-character");
  const littleEndian = bigEndian ? Buffer.from(bytes).swap16() : bytes;
  return Buffer.from(littleEndian.toString("utf16le"), "utf8").toString("latin1");
}

/** The text of a file that a person saved, one character a byte. UTF-16 gives what UTF-8 would have given. */
export function decodeText(bytes: Buffer): string {
  if (startsWith(bytes, "efbbbf")) return bytes.toString("latin1", 3);
  if (startsWith(bytes, "fffe")) return fromUtf16(bytes.subarray(2), false);
  if (startsWith(bytes, "feff")) return fromUtf16(bytes.subarray(2), true);
  if (startsWith(bytes, "00000002")) {
    throw new FormatError(
      "the file is a zone in BIND's binary raw format; " +
        "convert it with `named-compilezone -f raw -F text -o NEW ZONE FILE`, or set `masterfile-format text`",
    );
  }
  return bytes.toString("latin1");
}
