import { randomInt } from "node:crypto";
import type { HandlerContext, ServiceImpl } from "@connectrpc/connect";
import { LoginState, type LoginService } from "../../proto/gen/troved/v1/login_pb.js";
import { refusal } from "../../proto/wire/errors.js";
import { CARRIER } from "../../proto/wire/carrier.js";
import { actorOf, callerOf } from "../access/authenticate.js";
import { authorizeAdmin } from "../access/authorize.js";
import { Buckets } from "../access/buckets.js";
import { clientOf, tooOften } from "../access/throttle.js";
import { checkGrant } from "../keys/check-grant.js";
import { describeKey } from "../keys/key-service.js";
import type { Keys } from "../keys/keys.js";
import { newSecret } from "../keys/mint.js";
import { hashSecret } from "../state/hash-secret.js";
import type { Decision, LoginStore } from "./login-store.js";

const LIFETIME_SECONDS = 600;
const POLL_SECONDS = 2;
const MAX_LOGINS = 10_000;
/** No vowel, so no word, and nothing that looks like another character. */
const ALPHABET = "BCDFGHJKMNPQRSTVWXZ23456789";

/** A poll is never refused for its rate, because Trove's CLI gives up at any 4xx. It costs one read. */
export function loginService(store: LoginStore, keys: Keys): ServiceImpl<typeof LoginService> {
  const starts = new Buckets(1, 60);
  // Or one workspace's admin could guess at a stranger's code, and lead that program into the wrong workspace.
  const misses = new Buckets(1, 30);

  async function decide(userCode: string, decision: Decision, context: HandlerContext): Promise<object> {
    const { workspaceId } = callerOf(context);
    if (!misses.take(workspaceId)) throw tooOften("too many wrong codes were tried in this workspace");
    if (!(await store.decide(userCode, decision))) {
      throw refusal("not_found", "no login waits with that code; it may have expired");
    }
    misses.giveBack(workspaceId);
    return {};
  }

  return {
    async startLogin(_, context) {
      if (!starts.take(clientOf(context.values.get(CARRIER), context.requestHeader))) {
        throw tooOften("too many logins were started from this address");
      }
      const deviceCode = newSecret("trove-dc-");
      const userCode = checkCode(
        Array.from({ length: 8 }, () => ALPHABET[randomInt(ALPHABET.length)]).join(""),
      );
      const login = {
        hash: hashSecret(deviceCode),
        userCode,
        expiresAtMs: Date.now() + LIFETIME_SECONDS * 1000,
      };
      if (!(await store.add(login, MAX_LOGINS))) throw tooOften("too many logins are under way");
      return { deviceCode, userCode, intervalSeconds: POLL_SECONDS, expiresInSeconds: LIFETIME_SECONDS };
    },

    async pollLogin({ deviceCode }) {
      const login = await store.find(hashSecret(deviceCode));
      if (!login) return { state: LoginState.EXPIRED };
      const { decision } = login;
      if (!decision) return { state: LoginState.PENDING };
      if (decision.state === "denied") return { state: LoginState.DENIED };
      if (!(await store.remove(login.hash))) return { state: LoginState.EXPIRED };
      const { key, secret } = await keys.create(decision.grant, decision.actor);
      return { state: LoginState.APPROVED, key: describeKey(key), apiKey: secret };
    },

    approveLogin(request, context) {
      const workspaceId = authorizeAdmin(context, "");
      const userCode = checkCode(request.userCode);
      const grant = checkGrant(workspaceId, {
        ...request,
        name: request.name ?? `cli ${userCode}`,
        admin: false,
      });
      return decide(userCode, { state: "approved", grant, actor: actorOf(context) }, context);
    },

    denyLogin({ userCode }, context) {
      authorizeAdmin(context, "");
      return decide(checkCode(userCode), { state: "denied" }, context);
    },
  };
}

/** As `XXXX-XXXX`, however it was typed. */
function checkCode(typed: string): string {
  const [, left, right] = /^([A-Z\d]{4})-?([A-Z\d]{4})$/.exec(typed.replace(/\s/g, "").toUpperCase()) ?? [];
  if (left && right) return `${left}-${right}`;
  throw refusal("invalid_field", "user_code must be eight letters and digits, as in BCDF-2345");
}
