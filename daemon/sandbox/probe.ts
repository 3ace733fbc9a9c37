import { execFile, type ExecFileOptions } from "node:child_process";
import { featuresFrom, isolationArgs, NOBODY, systemArgs } from "./bubblewrap.js";

const TIMEOUT_MS = 10_000;

/** Runs bash in a sandbox like a command's, but with no workspace. Throws the cause if this host cannot. */
export async function probeSandbox({ rootfs }: { rootfs?: string }): Promise<void> {
  const features = featuresFrom(await bubblewrap(["--help"]));
  const user = process.getuid?.() === 0 ? { uid: NOBODY, gid: NOBODY } : {};
  const command = ["/bin/sh", "-c", "/bin/bash -c :"];
  await bubblewrap([...isolationArgs(features), ...systemArgs(rootfs), "--", ...command], user);
}

function bubblewrap(args: string[], user: Pick<ExecFileOptions, "uid" | "gid"> = {}): Promise<string> {
  const options = { ...user, cwd: "/", env: { PATH: process.env.PATH }, timeout: TIMEOUT_MS };
  return new Promise((resolve, reject) => {
    execFile("bwrap", args, options, (error, stdout, stderr) => {
      if (!error) return resolve(stdout);
      const ending = error.killed ? "did not end in time" : `failed (${error.signal ?? error.code})`;
      const isMissing = error.code === "ENOENT" || error.code === "EACCES";
      const cause = isMissing ? "bubblewrap (bwrap) is not on the PATH" : stderr.trim() || `bwrap ${ending}`;
      reject(new Error(cause, { cause: error }));
    });
  });
}
