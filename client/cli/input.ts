import { createInterface } from "node:readline";
import { Writable } from "node:stream";
import { formatBytes } from "../sdk/summary.js";
import { CliError, Exit } from "./failure.js";
import { harmless } from "./terminal.js";

/** Text as an editor on any system may have saved it: UTF-8, or UTF-16 with a byte-order mark. */
export function decodeSaved(bytes: Buffer): string {
  const marks: Record<string, string> = { fffe: "utf-16le", feff: "utf-16be" };
  return new TextDecoder(marks[bytes.toString("hex", 0, 2)] ?? "utf-8").decode(bytes);
}

export async function readStdin(maxBytes: number, advice: string): Promise<Buffer> {
  const pieces: Buffer[] = [];
  let bytes = 0;
  for await (const piece of process.stdin as AsyncIterable<Buffer>) {
    if ((bytes += piece.length) > maxBytes)
      throw new CliError(`the input is over ${formatBytes(maxBytes)}; ${advice}`);
    pieces.push(piece);
  }
  return Buffer.concat(pieces);
}

/** One line of input, or nothing at its end. A secret is not shown as it is typed. */
export function ask(question: string, isSecret = false): Promise<string | undefined> {
  process.stderr.write(harmless(question));
  const terminal = isSecret && process.stdin.isTTY;
  const output = new Writable({ write: (_chunk, _encoding, done) => done() });
  const lines = createInterface({ input: process.stdin, output, terminal });
  return new Promise<string | undefined>((resolve) => {
    lines.once("line", resolve).once("close", () => resolve(undefined));
    lines.once("SIGINT", () => process.exit(Exit.interrupted));
  }).finally(() => {
    lines.close();
    if (terminal || !process.stdin.isTTY) process.stderr.write("\n");
  });
}

export async function confirm(question: string, { yes }: { yes?: boolean }): Promise<void> {
  if (yes || /^y(es)?$/i.test((await ask(`${question} [y/N] `))?.trim() ?? "")) return;
  throw new CliError("nothing was changed; --yes skips the question");
}
