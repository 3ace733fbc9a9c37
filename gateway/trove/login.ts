import { Type } from "@sinclair/typebox";
import { LoginState } from "../../proto/gen/troved/v1/login_pb.js";

import type { Daemon } from "../daemon.js";
import { asCaller } from "../http/as-caller.js";
import type { Api } from "../http/schemas.js";
import { LOGIN_PAGE } from "../dashboard/routes.js";
import { originOf } from "../http/url.js";
import { Narrowing, toNarrowing } from "./narrowing.js";

const tags = ["login"];
const DEVICE = "/v1/auth/device";
const Status = Type.Object({ status: Type.String({ enum: ["pending", "approved", "denied", "expired"] }) });
const Code = Type.Object({ user_code: Type.String({ description: "As the program shows it" }) });

export function loginRoutes(api: Api, daemon: Daemon): void {
  api.post(
    `${DEVICE}/start`,
    {
      schema: {
        operationId: "startLogin",
        summary: "Begin a login, whose code someone with an admin key must approve",
        tags,
        security: [],
        response: {
          201: Type.Object({
            device_code: Type.String({ description: "The program's secret, to poll with" }),
            ...Code.properties,
            verification_uri: Type.String(),
            verification_uri_complete: Type.String(),
            interval: Type.Integer({ description: "Seconds between polls" }),
            expires_in: Type.Integer({ description: "Seconds" }),
          }),
        },
      },
    },
    async (request, reply) => {
      const login = await daemon.login.startLogin({}, asCaller(request));
      const page = originOf(request.raw) + LOGIN_PAGE;
      reply.code(201);
      return {
        device_code: login.deviceCode,
        user_code: login.userCode,
        verification_uri: page,
        verification_uri_complete: `${page}?code=${login.userCode}`,
        interval: login.intervalSeconds,
        expires_in: login.expiresInSeconds,
      };
    },
  );

  const Given = Type.Optional(Type.String({ description: "Once, when it is approved" }));
  api.post(
    `${DEVICE}/poll`,
    {
      schema: {
        operationId: "pollLogin",
        summary: "Ask how a login stands. Every status is a 200",
        tags,
        security: [],
        body: Type.Object({ device_code: Type.String() }),
        response: {
          200: Type.Object({ ...Status.properties, api_key: Given, key_id: Given, workspace_id: Given }),
        },
      },
    },
    async (request) => {
      const call = { deviceCode: request.body.device_code };
      const { state, key, apiKey } = await daemon.login.pollLogin(call, asCaller(request));
      const given = key && { api_key: apiKey, key_id: key.keyId, workspace_id: key.workspaceId };
      return { status: LoginState[state].toLowerCase(), ...given };
    },
  );

  api.post(
    `${DEVICE}/approve`,
    {
      schema: {
        operationId: "approveLogin",
        summary: "Give a login a `workspace` key of the caller's workspace. Needs an admin key",
        tags,
        body: Type.Object({
          ...Code.properties,
          name: Type.Optional(Type.String()),
          ...Narrowing.properties,
        }),
        response: { 200: Status },
      },
    },
    async (request) => {
      const { user_code: userCode, name } = request.body;
      await daemon.login.approveLogin({ userCode, name, ...toNarrowing(request.body) }, asCaller(request));
      return { status: "approved" };
    },
  );

  api.post(
    `${DEVICE}/deny`,
    {
      schema: {
        operationId: "denyLogin",
        summary: "Refuse a login. Needs an admin key",
        tags,
        body: Code,
        response: { 200: Status },
      },
    },
    async (request) => {
      await daemon.login.denyLogin({ userCode: request.body.user_code }, asCaller(request));
      return { status: "denied" };
    },
  );
}
