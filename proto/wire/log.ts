import { destination, pino, stdTimeFunctions, type DestinationStream, type Logger } from "pino";

export type { Logger };

const DELAY_MS = 20;
/** A pipe takes this much whole, so that the lines of several roles never mix. */
const BATCH_BYTES = 4096;
const ROUTINE = /^\{"level":"(debug|info)"/;

/** JSON lines on stderr. Callers log ids and outcomes, never a key, header, command, body or file's content. */
export function createLogger(role: string, level: string): Logger {
  return pino(
    {
      level,
      base: { role, pid: process.pid },
      timestamp: stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
    },
    batched(destination({ fd: 2, sync: true })),
  );
}

/** Holds routine lines for a moment, which takes the write off a call's path. A warning goes out at once. */
function batched(output: DestinationStream): DestinationStream {
  let [lines, bytes] = ["", 0];
  let timer: NodeJS.Timeout | undefined;
  const flush = (): void => {
    clearTimeout(timer);
    if (lines !== "") output.write(lines);
    [lines, bytes, timer] = ["", 0, undefined];
  };
  process.on("exit", flush);
  return {
    write(line) {
      const added = Buffer.byteLength(line);
      if (bytes + added > BATCH_BYTES) flush();
      lines += line;
      bytes += added;
      if (ROUTINE.test(line)) timer ??= setTimeout(flush, DELAY_MS).unref();
      else flush();
    },
  };
}
