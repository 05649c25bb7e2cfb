/** Two serials exactly 2^31 apart have no order (RFC 1982 section 3.2). */
export type SerialOrder = "older" | "same" | "newer" | "undefined";

const HALF = 2 ** 31;

/** How `serial` stands to `reference`, in sequence space arithmetic. */
export function compareSerials(serial: number, reference: number): SerialOrder {
  const distance = (serial - reference) >>> 0;
  if (distance === 0) return "same";
  if (distance === HALF) return "undefined";
  return distance < HALF ? "newer" : "older";
}

export function isNewer(serial: number, reference: number): boolean {
  return compareSerials(serial, reference) === "newer";
}
