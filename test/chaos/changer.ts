import { randomInt } from "node:crypto";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import dnsPacket, { type Answer } from "dns-packet";
import { querySerial } from "../support/dig.ts";
import { FIRST_SERIAL, TIMERS, type ZoneModel } from "./model.ts";

const OPCODE_UPDATE = 5 << 11;

/** Takes a primary through the versions of a model by RFC 2136. nsupdate is too slow for 100 changes a second. */
export class Changer {
  /** The last serial that the primary confirmed. */
  serial = FIRST_SERIAL;

  constructor(
    readonly model: ZoneModel,
    private readonly port: number,
  ) {}

  get changes(): number {
    return this.serial - FIRST_SERIAL;
  }

  /** Changes the zone `perSecond` times a second, while `goOn` holds. It outlasts a primary that is down. */
  async run(perSecond: number, goOn: () => boolean): Promise<void> {
    for (let due = performance.now(); goOn(); ) {
      await this.#step().catch(() => this.#askSerial());
      due = Math.max(due + 1000 / perSecond, performance.now() - 1000);
      if (due > performance.now()) await sleep(due - performance.now());
    }
  }

  /** An update that got no reply may have been made all the same. */
  async #askSerial(): Promise<void> {
    this.serial = (await querySerial(this.port, this.model.origin).catch(() => undefined)) ?? this.serial;
  }

  async #step(): Promise<void> {
    const { model } = this;
    const { origin } = model;
    const serial = this.serial + 1;
    const [old, slot] = [model.chain(this.serial), model.slotSetBy(serial)];
    const soa = { mname: `ns.${origin}`, rname: `hostmaster.${origin}`, serial, ...TIMERS };
    const updates = [
      ...[...old, slot].map(({ name }) => ({ name, type: "ANY", class: "ANY", data: Buffer.alloc(0) })),
      ...[...model.chain(serial), slot].map((record) => ({ ...record, ttl: 300 })),
      { name: origin, type: "SOA", ttl: 300, data: soa },
    ];
    const message = dnsPacket.encode({
      id: randomInt(65_536),
      flags: OPCODE_UPDATE,
      questions: [{ name: origin, type: "SOA" }],
      // A prerequisite, so that an update that waited in a paused primary cannot apply to a later version.
      answers: [old[0] as Answer],
      authorities: updates as Answer[],
    });
    model.offered = Math.max(model.offered, serial);
    const socket = createSocket("udp4");
    try {
      socket.connect(this.port, "127.0.0.1", () => socket.send(message));
      const [reply]: Buffer[] = await once(socket, "message", { signal: AbortSignal.timeout(2000) });
      if ((reply[3] & 15) !== 0) throw new Error(`the update got RCODE ${reply[3] & 15}`);
      this.serial = serial;
    } finally {
      socket.close();
    }
  }
}
