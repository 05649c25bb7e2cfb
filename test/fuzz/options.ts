import { parseArgs } from "node:util";

/** Reads `--name N` from the command line for each of these names. */
export function wholeNumbers<Name extends string>(defaults: Record<Name, number>): Record<Name, number> {
  const options = Object.fromEntries(Object.keys(defaults).map((name) => [name, { type: "string" as const }]));
  const given = Object.entries(parseArgs({ options }).values).map(([name, text]) => {
    if (!/^\d+$/.test(String(text))) throw new RangeError(`--${name} needs a whole number`);
    return [name, Number(text)];
  });
  return { ...defaults, ...Object.fromEntries(given) };
}
