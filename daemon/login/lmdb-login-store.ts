import type { Database, RootDatabase } from "lmdb";
import { commit } from "../state/database.js";
import type { Decision, Login, LoginStore } from "./login-store.js";

/**
 * logins       hash of the device code  -> Login
 * login-codes  user code                -> that hash
 */
export class LmdbLoginStore implements LoginStore {
  private readonly logins: Database<Login, string>;
  private readonly codes: Database<string, string>;

  constructor(
    private readonly database: RootDatabase,
    private readonly nowMs = Date.now,
  ) {
    this.logins = database.openDB({ name: "logins" });
    this.codes = database.openDB({ name: "login-codes" });
  }

  add(login: Login, max: number): Promise<boolean> {
    return commit(this.database, () => {
      if (this.codes.doesExist(login.userCode) || this.codes.getKeysCount() >= max) return false;
      this.logins.putSync(login.hash, login);
      this.codes.putSync(login.userCode, login.hash);
      return true;
    });
  }

  find(hash: string): Promise<Login | undefined> {
    return Promise.resolve(this.current(hash));
  }

  decide(userCode: string, decision: Decision): Promise<boolean> {
    return commit(this.database, () => {
      const hash = this.codes.get(userCode);
      const login = hash === undefined ? undefined : this.current(hash);
      if (!login || login.decision) return false;
      this.logins.putSync(login.hash, { ...login, decision });
      return true;
    });
  }

  remove(hash: string): Promise<boolean> {
    return commit(this.database, () => {
      const login = this.logins.get(hash);
      if (login) this.codes.removeSync(login.userCode);
      return this.logins.removeSync(hash);
    });
  }

  async sweep(): Promise<void> {
    const expired = [...this.logins.getKeys()].filter((hash) => !this.current(hash));
    await Promise.all(expired.map((hash) => this.remove(hash)));
  }

  private current(hash: string): Login | undefined {
    const login = this.logins.get(hash);
    return login && this.nowMs() < login.expiresAtMs ? login : undefined;
  }
}
