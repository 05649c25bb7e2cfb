import type { Client } from "../../net/client.ts";

/**
 * Sends the replies of one turn together. Most of the cost of a send is waking the receiver, which is still awake for
 * the next if that follows at once.
 */
export class Outbox {
  #clients: Client[] = [];
  #replies: Buffer[] = [];
  #isScheduled = false;

  add(client: Client, reply: Buffer): void {
    this.#clients.push(client);
    this.#replies.push(reply);
    if (this.#isScheduled) return;
    this.#isScheduled = true;
    setImmediate(() => {
      this.#isScheduled = false;
      this.flush();
    });
  }

  flush(): void {
    const clients = this.#clients;
    const replies = this.#replies;
    if (clients.length === 0) return;
    // A connection reads its next queries once it has sent a reply.
    this.#clients = [];
    this.#replies = [];
    for (let index = 0; index < clients.length; index++) clients[index].send(replies[index]);
  }
}
