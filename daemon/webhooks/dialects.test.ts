import { expect, test } from "vitest";
import { dialectsOf } from "./dialects.js";

test("Roset's deliveries are retried three times, after 1, 5 and 30 minutes", () => {
  const { roset } = dialectsOf({ webhookRetryDelay: 1000, webhookRetryWindow: 86_400_000 }, () => 0.5);
  expect([1, 2, 3].map((failures) => roset.retryDelayMs(failures) / 60_000)).toEqual([1, 5, 30]);
  expect(roset.attemptsMax).toBe(4);
});
