import { connect, isIP, type LookupFunction, type Socket } from "node:net";
import { checkServerIdentity, connect as connectTls, type PeerCertificate, type TLSSocket } from "node:tls";
import { seconds, TransferError } from "../errors.ts";

/** Transfers over TLS (RFC 9103). Certificates and keys are PEM text. */
export interface TlsSettings {
  serverName: string;
  /** The system's authorities are used without it. */
  ca?: string;
  client?: { cert: string; key: string };
}

export interface Endpoint {
  addresses: readonly string[];
  port: number;
  tls?: TlsSettings;
}

export const ALPN = "dot";

/** An older NSD serves TLS without ALPN, and an older Knot has no TLS. */
const TLS_VERSIONS = "NSD must be 4.11.1 or later, and Knot 3.4 or later";

const NETWORK_FAULTS: Record<string, string> = {
  ECONNREFUSED: "refused the connection: check that the server runs, and listens for TCP on this port",
  EHOSTUNREACH: "is unreachable (no route to the host): check the address and the network",
  ENETUNREACH: "is unreachable (no route to the network): check the address and the network",
};

const printable = (text: unknown): string =>
  JSON.stringify(
    String(text)
      .replace(/[^ -~]+/g, " ")
      .slice(0, 200),
  );

function tlsFailure(cause: string): TransferError {
  return new TransferError("TlsFailed", `failed the TLS handshake: ${cause}`);
}

/** Explains an error of OpenSSL. With TLS 1.3, the refusal of our own certificate comes only after the handshake. */
export function explainTlsError(error: NodeJS.ErrnoException): TransferError | undefined {
  const code = error.code ?? "";
  if (!/^ERR_(SSL|OSSL)_|^EPROTO$/.test(code)) return undefined;
  if (/CERTIFICATE|UNKNOWN_CA/.test(code)) {
    return tlsFailure(`it wants a client certificate from an authority that it trusts (${code})`);
  }
  return tlsFailure(`check that it serves TLS 1.3 with ALPN "${ALPN}" on this port (${code}); ${TLS_VERSIONS}`);
}

function judgePeer(socket: TLSSocket, { serverName }: TlsSettings): TransferError | undefined {
  const cert: Partial<PeerCertificate> = socket.getPeerCertificate();
  if (!socket.authorized) {
    const code = String(socket.authorizationError);
    if (/EXPIRED|NOT_YET_VALID/.test(code)) {
      return tlsFailure(`its certificate is valid only from ${cert.valid_from} to ${cert.valid_to} (${code})`);
    }
    const issuer = printable(cert.issuer?.CN ?? cert.issuer?.O ?? "no name");
    return tlsFailure(`its certificate is from the authority ${issuer}, which is not trusted (${code}): give that CA`);
  }
  if (checkServerIdentity(serverName, cert as PeerCertificate)) {
    const names = printable(cert.subjectaltname ?? cert.subject?.CN);
    return tlsFailure(`its certificate is for ${names}, not for the name "${serverName}": set the server name`);
  }
  // RFC 9103 section 7.1.
  if (socket.alpnProtocol === ALPN) return undefined;
  return tlsFailure(`it did not agree to ALPN "${ALPN}", which transfers over TLS require; ${TLS_VERSIONS}`);
}

function open({ addresses, port, tls }: Endpoint): Socket {
  // Node races several addresses only for a host name, so it is given a name and the checked addresses for it.
  const lookup: LookupFunction = (_host, _options, done) =>
    done(
      null,
      addresses.map((address) => ({ address, family: isIP(address) })),
    );
  const target = addresses.length > 1 ? { host: "primary", lookup, autoSelectFamily: true } : { host: addresses[0] };
  if (!tls) return connect({ ...target, port });
  return connectTls({
    ...target,
    port,
    minVersion: "TLSv1.3",
    ALPNProtocols: [ALPN],
    servername: isIP(tls.serverName) ? "" : tls.serverName,
    ca: tls.ca,
    // Lets an issuing CA be the authority, without the root above it.
    allowPartialTrustChain: true,
    ...tls.client,
    // `judgePeer` decides before a byte is sent, and can then say which authority or name was wrong.
    rejectUnauthorized: false,
    checkServerIdentity: () => undefined,
  });
}

/** Opens a TCP or TLS connection whose peer is verified. */
export function dial(endpoint: Endpoint, timeoutMs: number, signal: AbortSignal): Promise<Socket> {
  return new Promise((resolve, reject) => {
    const { tls } = endpoint;
    const socket = open(endpoint);
    let connected = false;
    let settled = false;
    const settle = (error?: unknown): void => {
      if (settled) return;
      settled = true;
      clearTimeout(timer);
      signal.removeEventListener("abort", abort);
      if (!error) resolve(socket.setNoDelay());
      else {
        socket.destroy();
        reject(error);
      }
    };
    const abort = (): void => settle(signal.reason);
    const timer = setTimeout(() => {
      const [reason, what, remedy] = connected
        ? (["Timeout", "TLS handshake", `check that this port serves TLS; ${TLS_VERSIONS}`] as const)
        : (["Unreachable", "connection", "check the address, and firewalls for TCP"] as const);
      // After a stall of our own, timers run before sockets are read.
      setImmediate(settle, new TransferError(reason, `timed out: no ${what} within ${seconds(timeoutMs)}; ${remedy}`));
    }, timeoutMs);
    signal.addEventListener("abort", abort);
    socket.once("connect", () => {
      connected = true;
      if (!tls) settle();
    });
    if (tls) socket.once("secureConnect", () => settle(judgePeer(socket as TLSSocket, tls)));
    socket.once("error", (error: NodeJS.ErrnoException) => {
      const code = error.code ?? "no error code";
      if (connected) {
        settle(explainTlsError(error) ?? tlsFailure(`check that this port serves TLS 1.3 (${code}); ${TLS_VERSIONS}`));
      } else {
        const hint = tls && code === "ECONNREFUSED" ? `; for TLS, ${TLS_VERSIONS}` : "";
        settle(new TransferError("Unreachable", `${NETWORK_FAULTS[code] ?? "is unreachable"} (${code})${hint}`));
      }
    });
  });
}
