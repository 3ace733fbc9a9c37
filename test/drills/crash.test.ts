import { setTimeout as delay } from "node:timers/promises";
import { expect, test } from "vitest";
import { Random } from "../../storage-node/testing.js";
import { DrillServer, ROLES } from "./drill-server.js";
import { Ledger } from "./ledger.js";
import { Load, OUTAGE, SEED } from "./load.js";
import { STEPS } from "./steps.js";

const KILLS = Number(process.env.DRILL_KILLS ?? 6);
/** The storage node comes up most, as it has the most to lose. */
const VICTIMS = [...ROLES, "storage-node", "storage-node", "all"] as const;

/** Deals the victims in shuffled rounds, so that even a short drill kills each. */
function* victims(random: Random) {
  for (;;) {
    for (const left = [...VICTIMS]; left.length > 0;) yield left.splice(random.below(left.length), 1)[0];
  }
}

test(
  `nothing acknowledged is lost or torn by ${KILLS} kills under load (DRILL_SEED=${SEED})`,
  { timeout: (KILLS + 3) * 30_000 },
  async ({ annotate }) => {
    const server = await new DrillServer().start();
    const load = new Load(server);
    const random = new Random(~SEED);
    const counts = { "storage-node": 0, daemon: 0, gateway: 0, all: 0, againWhileStarting: 0 };
    const killed = [];
    await load.prepare();

    for (let round = 0, dealt = victims(random); round < KILLS; round++) {
      const victim = dealt.next().value;
      counts[victim]++;
      if (victim === "all") {
        await load.runInto(() => server.killAll(), OUTAGE);
        await server.start();
      } else {
        await load.runInto(() => server.kill(victim), OUTAGE);
        killed.push(victim);
        if (random.below(4) === 0) {
          await delay(random.below(700));
          await server.kill(victim);
          killed.push(victim);
          counts.againWhileStarting++;
        }
        await server.untilServing();
      }
      await load.check();
      expect(server.deaths(), "no role dies but the one that was killed").toEqual(killed);
    }

    expect((await server.stop()).exitCode).toBe(0);
    await server.expectNothingLeft();
    await annotate(JSON.stringify({ kills: counts, steps: load.counts }));
  },
);

// Under load, a neighbour's commit covers for a change that did not wait for its own.
test("a change on an idle server outlives a kill in the moment that it is acknowledged", async () => {
  const server = await new DrillServer().start();
  const ledger = new Ledger(server.namespace());
  const turn = { ledger, random: new Random(SEED), signal: new AbortController().signal };
  for (const step of [STEPS.write, STEPS.command, STEPS.syncedCommand]) {
    await step(turn);
    await server.kill("storage-node");
    await server.untilServing();
    await ledger.checkByReading();
  }
});
