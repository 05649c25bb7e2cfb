/** How long jobs run before the event loop gets a turn. Node accepts one connection and reads 32 datagrams in each. */
const SLICE_MS = { least: 0.25, most: 2 };
/** What a client or a zone may use before the next one's turn. */
const QUANTUM_MS = 0.1;
/** A job that seems to take longer was held up by the collector or by another process. */
const MAX_JOB_MS = 5;
/** How long jobs are put off for connections that wait to be accepted. */
const ACCEPTING_MS = 5;
const MAX_WAIT_MS = 200;
/** The cost of a zone's jobs is judged by at least, and at most, so much of their time. */
const SAMPLE_MS = { least: 50, most: 1000 };
const CAPACITY = 12_000;

export interface FairQueueOptions<Job> {
  /** Gives the milliseconds that the job will take later on, if it has only begun. */
  run(job: Job): number;
  clientOf(job: Job): string;
  zoneOf(job: Job): unknown;
  afterSlice?(): void;
  now?(): number;
  nextTurn?(call: () => void): void;
}

interface Share<Key> {
  key: Key;
  waiting: number;
  creditMs: number;
}

/** One client's jobs for one zone. */
interface Flow<Job> extends Share<unknown> {
  jobs: Job[];
  spentMs: number;
  served: number;
}

interface Flows<Job> extends Share<string> {
  flows: Map<unknown, Flow<Job>>;
}

/** Deficit round robin: the first share keeps its turn while it has credit, and then goes to the back with more. */
function nextOf<Key, Item extends Share<Key>>(shares: Map<Key, Item>): Item {
  for (;;) {
    const first = shares.values().next().value as Item;
    if (shares.size === 1) first.creditMs = QUANTUM_MS;
    if (first.creditMs > 0) return first;
    first.creditMs += QUANTUM_MS;
    shares.delete(first.key);
    shares.set(first.key, first);
  }
}

/**
 * Shares the thread's time evenly among clients, and each client's among the zones that it asks about. Behind cluster
 * DNS all pods are one client, so there it is the zones that count. Jobs run at once while there is time to spare,
 * and only a flow that asks for more than its share has a queue that grows, and is refused.
 */
export class FairQueue<Job> {
  readonly #clients = new Map<string, Flows<Job>>();
  readonly #now: () => number;
  readonly #nextTurn: (call: () => void) => void;
  #waiting = 0;
  #usedMs = 0;
  #isAccepting = false;
  /** When the loop was last given its turn. Absent while jobs run at once. */
  #yieldedAt: number | undefined;

  constructor(private readonly options: FairQueueOptions<Job>) {
    this.#now = options.now ?? (() => performance.now());
    this.#nextTurn = options.nextTurn ?? setImmediate;
  }

  /** False if the job is refused. */
  offer(job: Job): boolean {
    if (this.#yieldedAt !== undefined) return this.#enqueue(job);
    this.#usedMs += this.#run(job);
    if (this.#usedMs >= SLICE_MS.least) this.#yield();
    return true;
  }

  /**
   * Call when a connection is accepted. More may wait behind it, one for each turn of the loop and with no regard to
   * shares, so turns are kept short until none does.
   */
  noteConnection(): void {
    this.#isAccepting = true;
    if (this.#yieldedAt === undefined) this.#yield();
  }

  #enqueue(job: Job): boolean {
    const [address, zone] = [this.options.clientOf(job), this.options.zoneOf(job)];
    let client = this.#clients.get(address);
    let flow = client?.flows.get(zone);
    // A job's own client and flow count against it once more each, so that there is always room for another's.
    if (this.#waiting + (client?.waiting ?? 0) + (flow?.waiting ?? 0) >= CAPACITY) return false;
    if (flow && flow.spentMs >= SAMPLE_MS.least && (flow.waiting * flow.spentMs) / flow.served > MAX_WAIT_MS) {
      return false;
    }
    if (!client) {
      client = { key: address, waiting: 0, creditMs: QUANTUM_MS, flows: new Map() };
      this.#clients.set(address, client);
    }
    if (!flow) {
      flow = { key: zone, waiting: 0, creditMs: QUANTUM_MS, jobs: [], spentMs: 0, served: 0 };
      client.flows.set(zone, flow);
    }
    flow.jobs.push(job);
    this.#count(client, flow, 1);
    return true;
  }

  #yield(): void {
    this.#yieldedAt = this.#now();
    this.#nextTurn(this.#drain);
  }

  /** Jobs get as long as the rest of the loop took, so that loading a zone does not starve them. */
  readonly #drain = (): void => {
    const elsewhereMs = this.#now() - (this.#yieldedAt ?? 0);
    const putsOff = this.#isAccepting && elsewhereMs < ACCEPTING_MS;
    this.#isAccepting = false;
    if (putsOff) {
      this.#nextTurn(this.#drain);
      return;
    }
    const sliceMs = Math.min(SLICE_MS.most, Math.max(SLICE_MS.least, elsewhereMs));
    for (let usedMs = 0; this.#waiting > 0 && usedMs < sliceMs; ) usedMs += this.#runNext();
    this.options.afterSlice?.();
    this.#usedMs = 0;
    if (this.#waiting > 0) this.#yield();
    else this.#yieldedAt = undefined;
  };

  #runNext(): number {
    const client = nextOf(this.#clients);
    const flow = nextOf(client.flows);
    const ms = this.#run(flow.jobs.shift() as Job);
    client.creditMs -= ms;
    flow.creditMs -= ms;
    const weight = flow.spentMs < SAMPLE_MS.most ? 1 : 0.5;
    flow.spentMs = flow.spentMs * weight + ms;
    flow.served = flow.served * weight + 1;
    this.#count(client, flow, -1);
    if (flow.waiting === 0) client.flows.delete(flow.key);
    if (client.waiting === 0) this.#clients.delete(client.key);
    return ms;
  }

  #run(job: Job): number {
    const start = this.#now();
    const laterMs = this.options.run(job);
    return Math.min(MAX_JOB_MS, this.#now() - start + laterMs);
  }

  #count(client: Flows<Job>, flow: Flow<Job>, change: number): void {
    this.#waiting += change;
    client.waiting += change;
    flow.waiting += change;
  }
}
