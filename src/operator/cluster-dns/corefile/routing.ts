import { isIP } from "node:net";
import { plainAddress } from "../../../dns/networks.ts";
import { isUnder } from "../names.ts";
import { type Directive, hasPlaceholder, keysOf, nameOf, optionsOf, zonesOf } from "./parse.ts";
import { PLUGINS } from "./plugins.ts";
import { forwards, type Rule, rulesOf, upstreamsIn } from "./rules.ts";
import { mainBlock, type ServerBlock } from "./server-blocks.ts";

/** Someone else's block, on one of its ports. Our block for a name takes the place of one of these. */
export interface Parent {
  block: ServerBlock;
  scheme: string;
  /** With its colon, or empty. It may be a placeholder. */
  port: string;
  /** The words of its `bind`. With none, it listens on every address. */
  addresses: readonly string[];
  /** Whether it takes only the queries that its `view` selects. */
  hasView: boolean;
  rules: Rule[];
}

interface Route {
  zone: string;
  parent: Parent;
}

/** Finds the blocks that get a name's queries, as CoreDNS does: on each listener, the one with the longest key. */
export class Router {
  readonly parents: readonly Parent[];
  readonly #routes: Route[];
  /** Where no block takes every name from every client, ours still has to listen where pods ask. */
  readonly #fallbacks: Route[];

  constructor(blocks: readonly ServerBlock[], clusterDomain: string) {
    const main = mainBlock(blocks);
    const routes = blocks
      .flatMap((block) => routesOf(block, clusterDomain))
      .sort((a, b) => b.zone.length - a.zone.length);
    const bare = main && {
      ...main,
      words: keysOf(main).map((key) => `${key.scheme}://.${key.port}`),
      body: main.body?.filter(isSocketOption),
    };
    this.#fallbacks = (bare ? routesOf(bare, clusterDomain) : []).filter(
      (fallback) =>
        !routes.some((route) => route.zone === "." && !route.parent.hasView && mayShare(route.parent, fallback.parent)),
    );
    this.#routes = [...routes, ...this.#fallbacks];
    this.parents = [...new Set(this.#routes.map(({ parent }) => parent))];
  }

  /** In the order in which CoreDNS tries them. It accepts a block for `name` beside each of these at once. */
  parentsOf(name: string): Parent[] {
    const { found } = this.#search(name);
    // A client that no view selects was refused, and stays so.
    const isBehindViews = (parent: Parent): boolean =>
      this.#fallbacks.some((it) => it.parent === parent) && found.some((it) => it.hasView && mayShare(it, parent));
    return found.filter((parent) => !isBehindViews(parent));
  }

  /** Those that pods' plain DNS reaches. */
  plainParentsOf(name: string): Parent[] {
    return this.parentsOf(name).filter(({ scheme }) => scheme === "dns");
  }

  /** For a name of ours that every client must reach, whatever the views say. */
  listenersOf(name: string): Parent[] {
    return this.#search(name).found.filter(({ scheme, hasView }) => scheme === "dns" && !hasView);
  }

  /** Those that share only some sockets with another, so that our blocks may not divide a name's queries as they did. */
  overlappingAt(name: string): Parent[] {
    const { found, dropped } = this.#search(name);
    const overlaps = (view: Parent): boolean => found.some((it) => mayShare(it, view) && !hasSameSockets(it, view));
    return [...dropped, ...found.filter((parent) => parent.hasView && overlaps(parent))];
  }

  #search(name: string): { found: Parent[]; dropped: Parent[] } {
    let found: Route[] = [];
    const dropped: Parent[] = [];
    for (const route of this.#routes) {
      if (!isUnder(name, route.zone) || found.some((earlier) => shadows(earlier.parent, route.parent))) continue;
      // The same key twice has been accepted by CoreDNS. Otherwise, in doubt, the block that listens more widely stays.
      const clashes = ({ zone, parent }: Route): boolean =>
        zone !== route.zone &&
        mayShare(parent, route.parent) &&
        !(parent.hasView && hasSameSockets(parent, route.parent));
      dropped.push(...found.filter(clashes).map(({ parent }) => parent));
      found = [...found.filter((earlier) => !clashes(earlier)), route];
    }
    const parents = [...new Set(found.map(({ parent }) => parent))];
    return { found: parents, dropped: dropped.filter((parent) => !parents.includes(parent)) };
  }
}

/** The upstream that gets a name, unless something else in the block answers it first. */
export function upstreamOf({ rules }: Pick<Parent, "rules">, name: string): Rule | undefined {
  return upstreamsIn(rules).find((rule) => forwards(rule, name));
}

/** An upstream's servers, each with its port unless that is 53. */
export function serversOf(upstream: Rule | undefined): string[] {
  const words = upstream?.directive.words.slice(2) ?? [];
  return words.map((word) => word.replace(/^"?(?:dns:\/\/)?|"$/g, "").replace(/^(?:\[(.*)\]|([^:]*)):53$/, "$1$2"));
}

function isSocketOption(directive: Directive): boolean {
  return PLUGINS.get(nameOf(directive))?.role === "listener" && nameOf(directive) !== "view";
}

function routesOf(block: ServerBlock, clusterDomain: string): Route[] {
  const binds = (block.body ?? []).filter((directive) => nameOf(directive) === "bind");
  const shared = {
    block,
    addresses: binds.flatMap((bind) => [
      ...bind.words.slice(1),
      ...optionsOf(bind, "except").map((it) => `except ${it}`),
    ]),
    hasView: optionsOf(block, "view").length > 0,
    rules: rulesOf(block, clusterDomain),
  };
  const parents = new Map<string, Parent>();
  return keysOf(block).flatMap(({ scheme, host, port }) => {
    const listener = `${scheme}${port || ":53"}`;
    const parent = parents.get(listener) ?? { ...shared, scheme, port };
    parents.set(listener, parent);
    return zonesOf(host).map((zone) => ({ zone, parent }));
  });
}

function hasSamePort(left: Parent, right: Parent): boolean {
  return left.scheme === right.scheme && (left.port || ":53") === (right.port || ":53");
}

function hasSameSockets(left: Parent, right: Parent): boolean {
  return hasSamePort(left, right) && left.addresses.toSorted().join() === right.addresses.toSorted().join();
}

function hasOnlyAddresses({ addresses }: Parent): boolean {
  return addresses.length > 0 && addresses.every((address) => isIP(address));
}

/** Whether `first` gets every query that `second` would. */
function shadows(first: Parent, second: Parent): boolean {
  if (first.hasView || !hasSamePort(first, second)) return false;
  const isWider =
    hasOnlyAddresses(first) && hasOnlyAddresses(second) && second.addresses.every((it) => first.addresses.includes(it));
  return isWider || hasSameSockets(first, second);
}

/** False only if they are sure to listen on different sockets. */
function mayShare(left: Parent, right: Parent): boolean {
  if (left.scheme !== right.scheme) return false;
  if (!hasSamePort(left, right) && !hasPlaceholder(left.port + right.port)) return false;
  if (!hasOnlyAddresses(left) || !hasOnlyAddresses(right)) return true;
  return left.addresses.some((address) => right.addresses.map(plainAddress).includes(plainAddress(address)));
}
