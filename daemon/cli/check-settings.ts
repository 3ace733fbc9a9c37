import { existsSync, lstatSync } from "node:fs";
import { join } from "node:path";
import { readCertificate, type CertificateFiles } from "../../proto/wire/certificate.js";
import type { RoleName } from "../../proto/wire/role.js";
import { RESTORING } from "../backup/restoring.js";
import { parseBucketUrl } from "./bucket-url.js";
import { FLAGS, type Flags } from "./flags.js";

/** What no single flag's parser can see. It throws before anything is started or made. */
export function checkSettings(roles: RoleName[], flags: Flags): void {
  const { databaseUrl, bucketUrl, rootfs, dataDir } = flags;
  const known = Object.values(FLAGS).map((make) => make().envVar);
  const stranger = Object.keys(process.env).find(
    (name) => name.startsWith("TROVED_") && !known.includes(name),
  );
  if (stranger) throw new Error(`${stranger} is no setting; "troved serve --help" lists them`);
  // Not in their parsers, whose complaints would repeat the passwords.
  if (databaseUrl && !/^postgres(ql)?:\/\//.test(databaseUrl))
    throw new Error("cannot use --database-url: expected postgres://USER:PASSWORD@HOST/DATABASE");
  if (bucketUrl) parseBucketUrl(bucketUrl, process.env);
  const hasBash = (folder: string): unknown =>
    existsSync(join(rootfs!, folder)) && lstatSync(join(rootfs!, folder, "bash"), { throwIfNoEntry: false });
  if (rootfs && !["usr/bin", "bin"].some(hasBash))
    throw new Error(
      `cannot use --rootfs ${rootfs}: it has no bin/bash; "troved rootfs build" makes an image`,
    );
  const certificate = certificateOf(flags);
  if (certificate) readCertificate(certificate);
  if (certificate && roles.join() === "gateway" && !flags.daemonUrl)
    throw new Error("a gateway that runs alone with --tls-cert-file needs --daemon-url");
  if (dataDir && existsSync(join(dataDir, RESTORING)))
    throw new Error(`"troved restore" was cut off in --data-dir ${dataDir}; run it again`);
}

export function certificateOf({
  tlsCertFile: certFile,
  tlsKeyFile: keyFile,
}: Flags): CertificateFiles | undefined {
  if (certFile && keyFile) return { certFile, keyFile };
  if (certFile || keyFile)
    throw new Error(
      certFile ? "--tls-cert-file needs --tls-key-file" : "--tls-key-file needs --tls-cert-file",
    );
  return undefined;
}
