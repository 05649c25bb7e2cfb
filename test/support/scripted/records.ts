// Records from text, with nothing from src, so that a fault there cannot hide behind its own mirror image.

const TYPES: Record<string, number> = {
  ...{ A: 1, NS: 2, CNAME: 5, SOA: 6, PTR: 12, MX: 15, TXT: 16, DNAME: 39, OPT: 41, ZONEMD: 63 },
  ...{ TSIG: 250, IXFR: 251, AXFR: 252, ANY: 255 },
};
const CLASSES: Record<string, number> = { IN: 1, CH: 3, NONE: 254, ANY: 255 };

export function uint(bytes: number, ...values: number[]): Buffer {
  const out = Buffer.alloc(bytes * values.length);
  for (const [index, value] of values.entries()) out.writeUIntBE(value, index * bytes, bytes);
  return out;
}

export function typeCode(text: string): number {
  const code = TYPES[text] ?? Number(/^TYPE(\d+)$/.exec(text)?.[1]);
  if (Number.isNaN(code)) throw new Error(`write the type ${text} as TYPEn`);
  return code;
}

export function typeText(code: number): string {
  return Object.keys(TYPES).find((text) => TYPES[text] === code) ?? `TYPE${code}`;
}

function counted(text: string): Buffer {
  const plain = text.replace(/\\(\d{3}|.)/g, (_, escaped) =>
    escaped.length === 3 ? String.fromCharCode(Number(escaped)) : escaped,
  );
  return Buffer.concat([uint(1, plain.length), Buffer.from(plain, "latin1")]);
}

/** A name without a final dot is relative to `origin`, and "@" is the origin. */
export function encodeName(text: string, origin = "."): Buffer {
  const labels = text === "@" ? [] : (text.match(/(?:\\.|[^.\\])+/g) ?? []);
  return Buffer.concat([...labels.map(counted), /(?<!\\)\.$/.test(text) ? uint(1, 0) : encodeName(origin)]);
}

function encodeData(type: string, words: string[], origin: string): Buffer[] {
  if (words.length === 0) return [];
  if (words[0] === "\\#") return [Buffer.from(words.slice(1).join(""), "hex")];
  const name = (index: number) => encodeName(words[index], origin);
  if (type === "A") return [uint(1, ...words[0].split(".").map(Number))];
  if (type === "TXT") return words.map(counted);
  if (type === "MX") return [uint(2, Number(words[0])), name(1)];
  if (type === "SOA") return [name(0), name(1), uint(4, ...words.slice(2).map(Number))];
  if (["NS", "CNAME", "PTR", "DNAME"].includes(type)) return [name(0)];
  throw new Error(`write the data of ${type} as \\# and hex`);
}

/** The SOA that "S3" stands for. It is the one that `smallZone` has. */
export function soaText(serial: number | string): string {
  return `@ SOA ns hostmaster ${serial} 3600 600 1209600 300`;
}

/** "S3", or "owner [ttl] [class] type data". Data may be `\# hex`, with no length, and goes out as it is. */
export function encodeRecord(text: string, origin: string): Buffer {
  const [owner, ...words] = text.replace(/^S(\d+)$/, (_, serial) => soaText(serial)).split(/\s+/);
  const ttl = /^\d+$/.test(words[0]) ? Number(words.shift()) : 300;
  const recordClass = words.length > 1 && words[0] in CLASSES ? CLASSES[words.shift() as string] : 1;
  const data = Buffer.concat(encodeData(words[0], words.slice(1), origin));
  const fixed = [uint(2, typeCode(words[0]), recordClass), uint(4, ttl), uint(2, data.length)];
  return Buffer.concat([encodeName(owner, origin), ...fixed, data]);
}

/** Records with commas or line ends between them. */
export function encodeRecords(text: string, origin: string): Buffer[] {
  return text.split(/[,\n]/).flatMap((record) => (record.trim() ? [encodeRecord(record.trim(), origin)] : []));
}
