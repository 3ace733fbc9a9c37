import { readFileSync } from "node:fs";
import { join } from "node:path";
import { execa } from "execa";

/** A self-signed one for localhost and 127.0.0.1. */
export async function makeCertificate(directory: string, name = "tls") {
  const [keyFile, certFile] = [join(directory, `${name}.key`), join(directory, `${name}.crt`)];
  const subject = ["-subj", "/CN=localhost", "-addext", "subjectAltName=DNS:localhost,IP:127.0.0.1"];
  await execa("openssl", [
    "req",
    "-x509",
    "-newkey",
    "ed25519",
    "-nodes",
    "-keyout",
    keyFile,
    "-out",
    certFile,
    ...subject,
  ]);
  return { keyFile, certFile, key: readFileSync(keyFile), cert: readFileSync(certFile) };
}
