import type { ObjectMeta } from "../../../kube/types.ts";

type Managers = NonNullable<ObjectMeta["managedFields"]>;

/** With no manager at all, the next server-side apply would give every field to a made-up one, and conflict with it. */
const NOTHING = { "f:metadata": { "f:annotations": { "f:zonesync.dev/owns-nothing": {} } } };

function isOurs({ manager, operation }: Managers[number]): boolean {
  return manager === "zonesync" && operation === "Update";
}

/**
 * A patch makes us the manager of each field that it changes, and a server-side apply by the field's owner then
 * conflicts with us. This gives the list of managers that undoes it, or undefined if we manage nothing.
 */
export function managersWithoutUs(before: Managers = [], after: Managers = []): Managers | undefined {
  const ours = after.find(isOurs);
  if (!ours || JSON.stringify(ours.fieldsV1) === JSON.stringify(NOTHING)) return undefined;
  const theirs = before.filter((entry) => !isOurs(entry));
  return theirs.length > 0 ? theirs : [{ ...ours, fieldsV1: NOTHING }];
}
