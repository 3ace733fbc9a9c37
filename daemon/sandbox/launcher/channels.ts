import { chownSync, rmSync, writeFileSync } from "node:fs";
import { execa } from "execa";
import { FIFOS, FILES, type SandboxSpec } from "../protocol.js";
import { FD } from "../shell.js";
import { STAGE } from "./stage.js";

/** Node cannot make a FIFO, so one mkfifo process makes those of this many sandboxes. */
const BATCH = 32;
const OUTPUTS = ["stdout", "stderr"] as const;

export interface Channels {
  stem: string;
  /** Shell syntax that opens the sandbox's end of each channel. */
  redirections: string;
  remove(): void;
}

let taken = 0;
let batch: Promise<unknown> = Promise.resolve();

/**
 * Makes one sandbox's channels, which are never used again. Output goes through FIFOs, as `>/dev/stdout` fails
 * on the sockets that Node calls pipes. Input is a file, as `/dev/stdin` would wait for a FIFO's next writer.
 */
export async function openChannels({ uid, gid }: SandboxSpec): Promise<Channels> {
  const serial = taken++;
  if (serial % BATCH === 0) batch = makeFifos(serial);
  await batch.catch((error: unknown) => {
    taken = Math.ceil(taken / BATCH) * BATCH;
    throw error;
  });

  const stem = `${STAGE.channels}/${serial}`;
  const remove = (): void => {
    for (const channel of [...FIFOS, ...FILES]) rmSync(`${stem}.${channel}`, { force: true });
  };
  try {
    for (const file of FILES) writeFileSync(`${stem}.${file}`, "");
    for (const output of OUTPUTS) chownSync(`${stem}.${output}`, uid, gid);
  } catch (error) {
    remove();
    throw error;
  }
  const redirections = [
    ...FILES.map((file) => `${FD[file]}<${STAGE.readOnlyChannels}/${serial}.${file}`),
    // A FIFO that is open in both directions lets every other open of it return at once.
    ...FIFOS.map((fifo) => `${FD[fifo]}<>${stem}.${fifo}`),
    ...OUTPUTS.map((output) => `${FD[output]}>${stem}.${output}`),
  ];
  return { stem, redirections: redirections.join(" "), remove };
}

function makeFifos(first: number): Promise<unknown> {
  const names = Array.from({ length: BATCH }, (_, index) => FIFOS.map((fifo) => `${first + index}.${fifo}`));
  return execa("mkfifo", ["-m", "600", ...names.flat()], { cwd: STAGE.channels });
}
