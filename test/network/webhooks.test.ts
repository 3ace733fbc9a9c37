import { describe, expect, test } from "vitest";
import { SKIP_ROOT_TESTS } from "../server.js";
import { NON_PUBLIC, PUBLIC, useWorld } from "./world.js";

describe.skipIf(SKIP_ROOT_TESTS)("where webhooks may go", () => {
  const world = useWorld(["--webhook-allow", "10.2.0.0/16"]);
  const inUrl = (address) => (address.includes(":") ? `[${address}]` : address);

  async function tryHost(host) {
    const admin = world.server.workspace();
    const { webhook_id, warning } = await admin.createWebhook(`http://${host}/`, { namespace: "idle" });
    return { host, warning, ...(await admin.ok("POST", `/webhooks/${webhook_id}/test`)) };
  }
  const REFUSED = { ok: false, status: null, error: expect.stringContaining("--webhook-allow") };

  test("to public addresses and the allowed range, by address or name", async () => {
    for (const host of [...PUBLIC.map(inUrl), "www.test", "10.2.0.1"]) {
      expect(await tryHost(host)).toMatchObject({ host, ok: true, status: 200, warning: null });
    }
  });

  test("to no other address, however it is spelled, and its creation warns of that", async () => {
    const loopback = [
      "127.0.0.1",
      "127.1",
      "0x7f000001",
      "2130706433",
      "0177.0.0.1",
      "0",
      "[::1]",
      "[::]",
      "[::ffff:127.0.0.1]",
    ];
    const others = [
      "localhost",
      "LOCALHOST.",
      "a.localhost",
      "www.test@10.1.2.3",
      "[::ffff:10.2.0.1]",
      "10.9.0.1",
    ];
    for (const host of [
      ...NON_PUBLIC.filter((address) => address !== "10.2.0.1").map(inUrl),
      ...loopback,
      ...others,
    ]) {
      expect(await tryHost(host)).toMatchObject({ host, ...REFUSED, warning: REFUSED.error });
    }
  });

  test("nor to a name that leads to one, which is judged when it is connected to", async () => {
    expect(await tryHost("metadata.test")).toMatchObject(REFUSED);
    expect((await tryHost("missing.test")).error).toBe("missing.test does not resolve");
    const hosts = `${world.server.home}/hosts`;
    await world.onHost(
      `printf '10.1.2.3 both inner # outer\\n${PUBLIC[0]} both outer\\n' >${hosts}; mount --bind ${hosts} /etc/hosts`,
    );
    expect(await tryHost("inner")).toMatchObject(REFUSED);
    for (const host of ["outer", "both"]) expect(await tryHost(host)).toMatchObject({ host, ok: true });
  });

  test("a queued delivery is refused in the same way", async () => {
    const admin = world.server.workspace();
    const { webhook_id } = await admin.createWebhook("http://metadata.test/");
    await world.server.namespace().write("f", "");
    await expect
      .poll(() => admin.ok("GET", `/webhooks/${webhook_id}/deliveries`))
      .toMatchObject({ deliveries: [REFUSED] });
  });
});
