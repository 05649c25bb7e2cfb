import { zonesOfNetwork } from "../reverse-names.ts";
import { type ForwardingState, notForwarded } from "../state.ts";
import { type Directive, keysOf } from "./parse.ts";

/**
 * Each of our blocks has a key like this. It marks the block even after a tool has dropped the comments, as kubeadm's
 * upgrade does. Earlier releases know their blocks by the same pattern, so a rollback replaces ours.
 */
const MARKER = /^(zs-[0-9a-f]{6}(?:-[0-9a-f]{5})?)(?:-ptr)?\.zonesync\./;
/** Our DNS pods answer TXT for every name in this zone, and no other server does. */
const ONLY_OURS = "corefile.zonesync.invalid.";

/** The name that our first block answers itself, which lets anyone ask cluster DNS what it has loaded. */
export function markerName(tag: string, clusterDomain: string): string {
  return `${tag}.zonesync.${clusterDomain}`;
}

/** The key that marks a further block. No one asks for it. */
export function blockName(tag: string, number: number): string {
  return `${tag}.zonesync.block-${number}.invalid.`;
}

export function lookUpZone(tag: string): string {
  return `${tag}.${ONLY_OURS}`;
}

/** Whose block this is, if it is one of zonesync's. */
export function tagOf(block: Directive): string | undefined {
  return keysOf(block)
    .map(({ host }) => MARKER.exec(host)?.[1])
    .find(Boolean);
}

/** The marker names that the blocks in a text answer, for the owners whose tags begin like this. */
export function markersIn(text: string, family: string): string[] {
  const names = [...text.matchAll(/hosts \/dev\/null (zs-\S+)/g)].map(([, name]) => name);
  return [...new Set(names.filter((name) => name.startsWith(family)))];
}

/** Why a zone cannot be the key of a server block. Anything that CoreDNS might read as syntax is ruled out. */
export function unfitForCorefile(origin: string): ForwardingState | undefined {
  if (MARKER.test(origin) || `.${origin}`.endsWith(`.${ONLY_OURS}`))
    return notForwarded("UnsupportedName", `zonesync marks its own blocks with names like ${origin}`);
  if (origin === "." || (/^([a-z0-9_][a-z0-9_/-]*\.)+$/.test(origin) && !zonesOfNetwork(origin.slice(0, -1)))) return;
  return notForwarded(
    "UnsupportedName",
    `${origin} cannot be written safely in a Corefile, which takes letters, digits, "-", "_" and "/" but no CIDR: ` +
      "query the zonesync DNS Service for it directly, or sync its parent too",
  );
}
