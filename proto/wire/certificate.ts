import { readFileSync, watchFile } from "node:fs";
import type { Server } from "node:tls";
import type { Logger } from "./log.js";
import { messageOf } from "./message.js";

const RECHECK_MS = 2000;

/** Absolute paths of PEM files. */
export interface CertificateFiles {
  certFile: string;
  keyFile: string;
}

/** Throws with the name of the flag whose file is wrong. */
export function readCertificate({ certFile, keyFile }: CertificateFiles): { cert: Buffer; key: Buffer } {
  const { createSecureContext } = process.getBuiltinModule("node:tls");
  const blaming = (flag: string, file: string, check: (pem: Buffer) => unknown): Buffer => {
    try {
      const pem = readFileSync(file);
      if (!pem.includes("-----BEGIN ")) throw new Error("it is not in PEM format");
      check(pem);
      return pem;
    } catch (cause) {
      throw new Error(`cannot use ${flag} ${file}: ${messageOf(cause)}`, { cause });
    }
  };
  const cert = blaming("--tls-cert-file", certFile, (pem) => createSecureContext({ cert: pem }));
  const key = blaming("--tls-key-file", keyFile, (pem) => {
    const { createPrivateKey, X509Certificate } = process.getBuiltinModule("node:crypto");
    if (!new X509Certificate(cert).checkPrivateKey(createPrivateKey(pem)))
      throw new Error("it is not the certificate's key");
  });
  return { cert, key };
}

/** New connections get a renewed certificate soon after its files change. Until both are right, the old one stays. */
export function followRenewals(server: Server, files: CertificateFiles, log: Logger): void {
  const renew = (): void => {
    try {
      server.setSecureContext(readCertificate(files));
      log.info("the TLS certificate is renewed");
    } catch (error) {
      log.warn({ cause: messageOf(error) }, "the TLS certificate stays as it was");
    }
  };
  for (const file of [files.certFile, files.keyFile])
    watchFile(file, { interval: RECHECK_MS, persistent: false }, renew);
}
