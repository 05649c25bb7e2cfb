const CERTIFICATE = /-----BEGIN CERTIFICATE-----([^-]+)-----END CERTIFICATE-----/g;

/** OpenSSL's trust settings, in DER: a list of trusted uses that holds only id-kp-clientAuth. */
const TRUSTED_FOR_CLIENTS = Buffer.from("300c300a06082b06010505070302", "hex");

/**
 * Marks each certificate in PEM text as trusted for clients, as `openssl x509 -addtrust clientAuth` does. An issuing CA
 * then counts without the root above it. `allowPartialTrustChain` would do the same, but Node's TLS server ignores it.
 */
export function asTrustAnchors(pem: string): string {
  return pem.replace(CERTIFICATE, (_block, base64: string) => {
    const marked = Buffer.concat([Buffer.from(base64, "base64"), TRUSTED_FOR_CLIENTS]).toString("base64");
    const lines = marked.replace(/.{1,64}/g, "$&\n");
    return `-----BEGIN TRUSTED CERTIFICATE-----\n${lines}-----END TRUSTED CERTIFICATE-----`;
  });
}
