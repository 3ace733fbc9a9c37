import { closeSync, fchownSync, openSync, rmSync, writeFileSync } from "node:fs";
import { execa } from "execa";
import { FIFOS, FILES, type Channel, type SandboxSpec } from "../protocol.js";
import { STAGE } from "./stage.js";

/** Node cannot make a FIFO, so one mkfifo process makes those of this many sandboxes. */
const BATCH = 32;

export interface Channels {
  stem: string;
  /** The sandbox's end of each channel. */
  fds: Record<Channel, number>;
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
  const opened: number[] = [];
  const open = (path: string, flags: string): number => {
    const fd = openSync(path, flags);
    opened.push(fd);
    return fd;
  };
  const remove = (): void => {
    for (const fd of opened) closeSync(fd);
    for (const channel of [...FIFOS, ...FILES]) rmSync(`${stem}.${channel}`, { force: true });
  };
  // A FIFO that is open in both directions lets every other open of it return at once.
  const fifo = (channel: Channel): number => open(`${stem}.${channel}`, "r+");
  const output = (channel: Channel): number => {
    fchownSync(fifo(channel), uid, gid);
    return open(`${stem}.${channel}`, "w");
  };
  const input = (channel: Channel): number => {
    writeFileSync(`${stem}.${channel}`, "");
    return open(`${STAGE.readOnlyChannels}/${serial}.${channel}`, "r");
  };

  try {
    const control = { go: fifo("go"), status: fifo("status"), request: input("request") };
    const standard = { stdin: input("stdin"), stdout: output("stdout"), stderr: output("stderr") };
    return { stem, fds: { ...control, ...standard }, remove };
  } catch (error) {
    remove();
    throw error;
  }
}

function makeFifos(first: number): Promise<unknown> {
  const names = Array.from({ length: BATCH }, (_, index) => FIFOS.map((fifo) => `${first + index}.${fifo}`));
  return execa("mkfifo", ["-m", "600", ...names.flat()], { cwd: STAGE.channels });
}
