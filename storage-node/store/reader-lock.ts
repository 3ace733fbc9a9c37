import { execFile, execFileSync } from "node:child_process";
import { openSync } from "node:fs";

/**
 * Keeps the server from removing chunks while another process reads an older state of the store. Readers share a
 * lock on the store's directory, which the kernel drops however they end. Node has no flock of its own.
 */
export class ReaderLock {
  constructor(
    private readonly directory: string,
    isReader: boolean,
  ) {
    if (isReader)
      execFileSync("flock", ["--shared", "0"], { stdio: [openSync(directory, "r"), "ignore", "pipe"] });
  }

  /** A reader that comes after this has answered sees all that was durable before it was asked. */
  hasReaders(): Promise<boolean> {
    return new Promise((resolve) => {
      execFile("flock", ["--nonblock", this.directory, "true"], (error) => resolve(error?.code === 1));
    });
  }
}
