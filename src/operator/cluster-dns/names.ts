// Names here are text, as nameKey() spells them: in lower case, with the final dot.

/** Whether `name` is `zone` or lies below it. */
export function isUnder(name: string, zone: string): boolean {
  return zone === "." || name === zone || (name.endsWith(zone) && name[name.length - zone.length - 1] === ".");
}

export function isBelow(name: string, zone: string): boolean {
  return name !== zone && isUnder(name, zone);
}

/** Whether two zones have any name in common. */
export function overlap(left: string, right: string): boolean {
  return isUnder(left, right) || isUnder(right, left);
}

/** Whether `name` is under any of these zones. It takes a step for each label, however many zones there are. */
export function isUnderAny(name: string, zones: ReadonlySet<string>): boolean {
  for (let rest = name; rest !== ""; rest = rest.slice(rest.indexOf(".") + 1)) if (zones.has(rest)) return true;
  return zones.has(".");
}

/** The longest of these zones that `name` is under. */
export function closestZone(name: string, zones: readonly string[]): string | undefined {
  return zones.filter((zone) => isUnder(name, zone)).sort((left, right) => right.length - left.length)[0];
}

export function isReverse(name: string): boolean {
  return isUnder(name, "in-addr.arpa.") || isUnder(name, "ip6.arpa.");
}

export function absolute(name: string): string {
  return name.toLowerCase().replace(/\.?$/, ".");
}

/** Letters, digits and hyphens, which every platform's configuration takes. */
export function isHostName(name: string): boolean {
  return /^(?=.{1,254}$)([a-z0-9]([a-z0-9-]*[a-z0-9])?\.)+$/.test(name);
}
