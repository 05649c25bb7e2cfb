import { type Answer, failure } from "../dns/answer.ts";
import { RCODE } from "../dns/codes.ts";
import { EXTENDED_ERROR } from "../dns/edns.ts";
import { parseLine } from "../dns/line.ts";
import { type Name, parentOf } from "../dns/name.ts";
import { nameKey, parseName } from "../dns/name-text.ts";
import { NODE_RESOLVER, type SearchName, type SearchResult } from "../dns/search-names.ts";
import { type Server, serversIn } from "../net/server.ts";
import { type Clock, waitFor } from "./clock.ts";
import type { Route } from "./routes.ts";
import { isConclusive } from "./verdict.ts";

/** A resolver gets this long before a name is denied in its place. A pod may have three search domains to go through. */
const ANSWER_MS = 250;
/** After that it is not waited for, nor asked, for this long, unless its reply turns up. */
const SILENT_MS = 5000;
/** Within the time that the operator waits for us. */
const PROBE_MS = 1000;
/** Asked below a search name, for a resolver that denies the names above a wildcard. */
const PROBE_LABEL = "zonesync-probe";
const DENIAL_SECONDS = 5;

interface Entry extends SearchName {
  route: Route;
  /** A name below it that a resolver has answered, whatever it said of the search name itself. */
  witness?: string;
}

/**
 * Keeps a pod's search list moving while the resolver behind it is down. A name is denied only if that resolver has
 * said that nothing lies below its search name, and only when it fails to answer for itself.
 */
export class SearchNames {
  #entries = new Map<string, Entry>();
  /** By the key of a route. */
  readonly #silentUntil = new Map<string, number>();

  constructor(
    private readonly nodeResolvers: readonly Server[],
    private readonly clock: Clock,
  ) {}

  set(names: readonly SearchName[]): void {
    const entryOf = (listed: SearchName): Entry => {
      const servers = listed.resolvers.flatMap((it) => (it === NODE_RESOLVER ? this.nodeResolvers : serversIn(it)));
      const route = {
        key: `search ${listed.resolvers}`,
        forwarders: { title: "the search domain's resolver", servers },
      };
      return { ...listed, route, witness: this.#entries.get(listed.name)?.witness };
    };
    this.#entries = new Map(names.map((listed) => [listed.name, entryOf(listed)]));
    const keys = new Set([...this.#entries.values()].map(({ route }) => route.key));
    for (const key of this.#silentUntil.keys()) if (!keys.has(key)) this.#silentUntil.delete(key);
  }

  /** Who is asked for a name at or below a search name. Cluster DNS would only send it back. */
  routeOf(name: Name): Route | undefined {
    return this.#closest(name)?.route;
  }

  /** The result of `resolve`, or a denial if that is known to be right and the resolver is down. */
  answer(name: Name, resolve: () => Promise<Answer>): Promise<Answer> {
    const entry = this.#closest(name);
    return entry?.known === "absent" && !entry.witness ? this.#answerOrDeny(entry, name, resolve) : resolve();
  }

  /** Asks the resolver about a search name now. `resolve` gives undefined for a name that our zones settle. */
  async probe(name: string, resolve: (name: Name) => Promise<Answer> | undefined): Promise<SearchResult | undefined> {
    const entry = this.#entries.get(name);
    if (!entry) return undefined;
    const witness = entry.witness ?? (typeof entry.known === "object" ? entry.known.exists : undefined);
    const below = name.length + PROBE_LABEL.length < 254 ? [`${PROBE_LABEL}.${name}`] : [];
    const names = [...(witness ? [witness] : []), ...below, name];
    const asked = names.map((it) => resolve(parseName(it)));
    if (asked.every((it) => !it)) return "local";
    const answers = await Promise.all(
      asked.map((it) => (it ? waitFor(this.clock, PROBE_MS, it) : failure(RCODE.NXDOMAIN))),
    );
    const existing = names.find((_, index) => exists(answers[index]));
    if (existing) return { exists: existing };
    if (!answers.every((answer) => answer?.rcode === RCODE.NXDOMAIN))
      return entry.witness ? { exists: entry.witness } : "silent";
    this.#silentUntil.delete(entry.route.key);
    // The list may have been replaced meanwhile.
    const current = this.#entries.get(name);
    if (current && current.witness === witness) current.witness = undefined;
    return "absent";
  }

  async #answerOrDeny({ name: searchName, route }: Entry, name: Name, resolve: () => Promise<Answer>): Promise<Answer> {
    if (this.clock.now() < (this.#silentUntil.get(route.key) ?? 0)) return denial(searchName);
    const resolving = resolve().then((answer) => {
      const entry = this.#entries.get(searchName);
      if (entry && exists(answer)) entry.witness = nameKey(name);
      if (isConclusive(answer.rcode)) this.#silentUntil.delete(route.key);
      return answer;
    });
    const answer = await waitFor(this.clock, ANSWER_MS, resolving);
    if (!answer) this.#silentUntil.set(route.key, this.clock.now() + SILENT_MS);
    // A forwarder on the node fails at once when its own upstream is out of reach.
    return answer && isConclusive(answer.rcode) ? answer : denial(searchName);
  }

  #closest(name: Name): Entry | undefined {
    if (this.#entries.size === 0) return undefined;
    for (let rest = name; rest.length > 1; rest = parentOf(rest)) {
      const entry = this.#entries.get(nameKey(rest));
      if (entry) return entry;
    }
    return undefined;
  }
}

/** An alias exists even where its target does not. */
function exists(answer: Answer | undefined): boolean {
  return answer !== undefined && (answer.rcode === RCODE.NOERROR || answer.answer.length > 0);
}

function denial(searchName: string): Answer {
  const owner = searchName.slice(searchName.indexOf(".") + 1);
  const soa = `${owner} ${DENIAL_SECONDS} IN SOA zonesync.invalid. zonesync.invalid. 1 0 0 0 ${DENIAL_SECONDS}`;
  const error = {
    code: EXTENDED_ERROR["Stale NXDOMAIN Answer"],
    text: `its resolver is down, and had no ${searchName}`,
  };
  return { ...failure(RCODE.NXDOMAIN, error), authority: [parseLine(soa)] };
}
