import { lock, type Postgres } from "../state/postgres.js";
import type { Decision, Login, LoginStore } from "./login-store.js";

export class PostgresLoginStore implements LoginStore {
  constructor(private readonly db: Postgres) {}

  add({ hash, userCode, expiresAtMs }: Login, max: number): Promise<boolean> {
    return this.db.inOrder("logins", async (transaction) => {
      await lock(transaction, "logins");
      const added = await transaction.get(
        "INSERT INTO logins SELECT $1, $2, $3 WHERE (SELECT count(*) FROM logins) < $4 ON CONFLICT DO NOTHING RETURNING 1",
        ...[hash, userCode, expiresAtMs, max],
      );
      return added !== undefined;
    });
  }

  async find(hash: string): Promise<Login | undefined> {
    const login = await this.db.get<Login>(
      `SELECT hash, user_code "userCode", expires_ms "expiresAtMs", decision FROM logins WHERE hash = $1 AND expires_ms > $2`,
      hash,
      Date.now(),
    );
    return login && { ...login, decision: login.decision ?? undefined };
  }

  async decide(userCode: string, decision: Decision): Promise<boolean> {
    const query =
      "UPDATE logins SET decision = $2 WHERE user_code = $1 AND decision IS NULL AND expires_ms > $3 RETURNING 1";
    return (await this.db.get(query, userCode, decision, Date.now())) !== undefined;
  }

  async remove(hash: string): Promise<boolean> {
    return (await this.db.get("DELETE FROM logins WHERE hash = $1 RETURNING 1", hash)) !== undefined;
  }

  async sweep(): Promise<void> {
    await this.db.all("DELETE FROM logins WHERE expires_ms <= $1", Date.now());
  }
}
