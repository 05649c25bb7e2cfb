import { type DesiredState, ownerTag, shortHash } from "../desired-state.ts";
import { NOTICE } from "./edit.ts";
import type { Group } from "./groups.ts";
import { blockName, lookUpZone, markerName } from "./markers.ts";
import { type Directive, formatDirective, line, nameOf } from "./parse.ts";
import type { Parent } from "./routing.ts";

/**
 * The text of our blocks, and a hash of what they do, as the loopback address that the marker name has.
 * The marker's block comes first, once on each of `listeners`. It copies no rule, so our probes are neither logged
 * nor blocked. It is there with no zone too, so that its short `reload` is in force when the first one comes.
 */
export function renderBlocks(
  desired: DesiredState,
  listeners: readonly Parent[],
  groups: readonly Group[],
  reloads: boolean,
): { blocks: string[]; revision: string } {
  const tag = ownerTag(desired.owner);
  const forZones = groups.map(({ parent, names, directives, except }, index) =>
    render(desired, parent, [...names, blockName(tag, index + 1)], [...directives, forwardToUs(desired, except)]),
  );
  const revision = [127, ...Buffer.from(shortHash([desired.upstream, ...forZones].join(" "), 6), "hex")].join(".");
  const marker = markerName(tag, desired.clusterDomain);
  const forMarker = listeners.map((parent) =>
    render(
      desired,
      parent,
      [lookUpZone(tag), marker],
      [
        // The last `reload` sets the interval for the whole process. Where there is none, that was someone's choice.
        ...(reloads ? [line("reload", "2s", "1s")] : []),
        ...parent.rules.flatMap(({ role, directive }) => (role === "listener" ? directive : [])),
        { ...line("hosts", "/dev/null", marker), body: [line(revision, marker), line("ttl", "1"), line("no_reverse")] },
        forwardToUs(desired, []),
      ],
    ),
  );
  return { blocks: [...forMarker, ...forZones], revision };
}

function render(
  { owner }: DesiredState,
  { port }: Parent,
  names: readonly string[],
  body: readonly Directive[],
): string {
  const errors = body.some((directive) => nameOf(directive) === "errors") ? [] : [line("errors")];
  return [
    `${NOTICE} ${owner.service}. Edits to this block are undone.\n`,
    `${names.map((name) => name + port).join(",\n")} {\n`,
    ...[...errors, ...body].map((directive) => formatDirective(directive, "    ")),
    "}\n",
  ].join("");
}

/**
 * A kept UDP socket can stay tied to a replica that has gone, whereas a closed connection is noticed and made again.
 * CoreDNS 1.15 tries each address twice. It has a setting for more tries, but older releases do not start with that.
 */
function forwardToUs({ upstream, retries = [] }: DesiredState, except: readonly string[]): Directive {
  const body = [
    ...(except.length > 0 ? [line("except", ...except)] : []),
    line("force_tcp"),
    ...(retries.length > 0 ? [line("policy", "sequential")] : []),
  ];
  return { ...line("forward", ".", upstream, ...retries), body };
}
