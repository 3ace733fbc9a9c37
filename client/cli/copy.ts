import { TroveAuthError, TroveConnectionError } from "../sdk/errors.js";
import { counted } from "../sdk/summary.js";
import { messageOf } from "../../proto/wire/message.js";
import { CliError } from "./failure.js";
import { Progress } from "./progress.js";
import { note, styled } from "./terminal.js";

const AT_ONCE = 8;

export interface Copy {
  from: string;
  to: string;
  bytes: number;
}

/** Copies several files at once. One that fails stops no other, unless all would fail alike. */
export async function copyAll(
  copies: Copy[],
  copy: (one: Copy, progress: Progress) => Promise<unknown>,
): Promise<void> {
  const progress = new Progress({
    bytes: copies.reduce((sum, { bytes }) => sum + bytes, 0),
    files: copies.length,
  });
  const queue = copies.values();
  let failures = 0;
  let fatal: { error: unknown } | undefined;
  const work = async (): Promise<void> => {
    for (const one of queue) {
      if (fatal) return;
      await copy(one, progress).catch((error: unknown) => {
        if (copies.length === 1 || error instanceof TroveAuthError || error instanceof TroveConnectionError)
          return void (fatal ??= { error });
        failures++;
        progress.clear();
        note(styled("red", `${one.from}: ${messageOf(error)}`));
      });
      progress.add(0, 1);
    }
  };
  await Promise.all(Array.from({ length: AT_ONCE }, work));
  progress.clear();
  if (fatal) throw fatal.error;
  if (failures > 0)
    throw new CliError(`${failures} of ${counted(copies.length, "file")} could not be copied`);
}
