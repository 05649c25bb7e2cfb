import { TokenBucket } from "../../async/token-bucket.ts";
import { DEFAULT_CONNECTION_LIMITS } from "../../xfr/server/connections.ts";
import { Listener, type ServerCredentials } from "../../xfr/server/listener.ts";
import { Responder } from "../../xfr/server/responder.ts";
import { SecretError, type Secrets } from "../cache/secrets.ts";
import { type DirectoryDeps, zoneDirectory } from "./directory.ts";
import { KeyRing } from "./key-ring.ts";

export interface DnsServerOptions {
  listenAddress?: string;
  dnsPort: number;
  maxTransfersOut: number;
  maxConnections: number;
  tls?: { port: number; secret: string; verifyClients: boolean; only: boolean };
}

const CERTIFICATE_RETRY_MS = 5000;

/** The operator's DNS port, and its TLS port. */
export class DnsServer {
  readonly #listener: Listener;
  #useCredentials: ((credentials: ServerCredentials) => void) | undefined;
  #isOpen = false;
  #loads = 0;

  constructor(
    private readonly options: DnsServerOptions,
    private readonly secrets: Secrets,
    private readonly deps: DirectoryDeps,
  ) {
    const { log, now, metrics } = deps;
    const logRate = new TokenBucket({ burst: 10, perSecond: 0.2 });
    const warn = (message: string): void => void (logRate.take() && log.warn(message));
    const keyRing = new KeyRing(deps.zones, secrets, () => performance.now());
    const responder = new Responder({
      zones: zoneDirectory(deps, keyRing),
      keysNamed: (name) => keyRing.named(name),
      now,
      maxTransfers: options.maxTransfersOut,
      tlsOnly: options.tls?.only,
      onProblem: warn,
      onUnknownNotify: () => metrics.notified("", "refused"),
    });
    const limits = { ...DEFAULT_CONNECTION_LIMITS, maxConnections: options.maxConnections };
    // Until the Zones are known, silence makes a sender try again, where a refusal would be final.
    const handle: Responder["handle"] = (message, peer) =>
      this.#isOpen ? responder.handle(message, peer) : Promise.reject(new Error("not ready"));
    this.#listener = new Listener(handle, { address: options.listenAddress, limits, onProblem: warn });
  }

  async listen(): Promise<void> {
    const { dnsPort, tls } = this.options;
    await this.#listener.listen(dnsPort);
    if (tls) this.#useCredentials = (await this.#listener.listenTls(tls.port, tls.verifyClients)).use;
  }

  async open(): Promise<void> {
    await this.loadCertificate();
    this.#isOpen = true;
  }

  /** A Secret that is missing or unusable leaves the last good certificate in use. */
  async loadCertificate(): Promise<void> {
    const { options } = this;
    const { log } = this.deps;
    if (!options.tls) return;
    const { secret, verifyClients } = options.tls;
    const load = ++this.#loads;
    try {
      const certificate = await this.secrets.certificate(secret);
      const ca = verifyClients ? await this.secrets.authorities(secret) : undefined;
      // A slow read of the old Secret must not undo a rotation.
      if (load !== this.#loads) return;
      this.#useCredentials?.({ ...certificate, ca });
      log.info({ secret }, "loaded the TLS certificate");
    } catch (error) {
      log.error(`cannot load the TLS certificate: ${(error as Error).message}`);
      if (!(error instanceof SecretError)) setTimeout(() => this.loadCertificate(), CERTIFICATE_RETRY_MS).unref();
    }
  }

  close(): void {
    this.#listener.close();
  }
}
