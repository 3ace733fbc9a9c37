import { randomBytes } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { execa } from "execa";
import { curl } from "./memory.js";
import { inTurns, report, timeMs } from "./report.js";
import { withBaseline, withServer } from "./setting.js";

/** Lets the replaced file be freed, which neither side's next turn should pay for. */
const PAUSE_MS = 1000;

export function transfer() {
  return withServer((server) =>
    withBaseline("plain-files.js", [join(server.home, "plain")], async (url) => {
      const body = join(server.home, "body");
      writeFileSync(body, randomBytes(100e6), { flush: true });
      for (const [what, args] of Object.entries({ upload: ["-f", "-T", body], download: ["-f"] })) {
        const sides = [
          () => curl(server, "/files/big", ...args),
          () => execa("curl", ["-sSo", "/dev/null", ...args, url]),
        ];
        const [measured, baseline] = await inTurns(
          7,
          sides.map((side) => () => delay(PAUSE_MS).then(() => timeMs(side))),
        );
        report({
          what: `a 100 MB ${what} / a plain Node server`,
          measured,
          baseline,
          unit: "ms",
          target: 1.5,
        });
      }
    }),
  );
}
