import type { DescMethod, DescService } from "@bufbuild/protobuf";
import type { ServiceImpl } from "@connectrpc/connect";
import { Health } from "../proto/gen/grpc/health/v1/health_pb.js";
import { ServerReflection } from "../proto/gen/grpc/reflection/v1/reflection_pb.js";
import { ServerReflection as AlphaReflection } from "../proto/gen/grpc/reflection/v1alpha/reflection_pb.js";
import { DocumentAccessService } from "../proto/gen/troved/v1/document_access_pb.js";
import { EventService } from "../proto/gen/troved/v1/events_pb.js";
import { ExecService } from "../proto/gen/troved/v1/exec_pb.js";
import { FileService } from "../proto/gen/troved/v1/files_pb.js";
import { HistoryService } from "../proto/gen/troved/v1/history_pb.js";
import { KeyService } from "../proto/gen/troved/v1/keys_pb.js";
import { LoginService } from "../proto/gen/troved/v1/login_pb.js";
import { NamespaceService } from "../proto/gen/troved/v1/namespaces_pb.js";
import { ContextService } from "../proto/gen/troved/v1/contexts_pb.js";
import { SandboxFileService } from "../proto/gen/troved/v1/sandbox_files_pb.js";
import { SandboxService } from "../proto/gen/troved/v1/sandboxes_pb.js";
import { SnapshotService } from "../proto/gen/troved/v1/snapshots_pb.js";
import { WebhookService } from "../proto/gen/troved/v1/webhooks_pb.js";
import type { Router } from "../proto/wire/server.js";
import { healthService, type Readiness } from "./discovery/health.js";
import { reflectionService } from "./discovery/reflection.js";
import { FORWARDED } from "./documents/protocol.js";

const OURS = {
  ...FORWARDED,
  documentAccess: DocumentAccessService,
  events: EventService,
  exec: ExecService,
  files: FileService,
  history: HistoryService,
  keys: KeyService,
  login: LoginService,
  namespaces: NamespaceService,
  sandboxes: SandboxService,
  contexts: ContextService,
  sandboxFiles: SandboxFileService,
  snapshots: SnapshotService,
  webhooks: WebhookService,
};
const STANDARD = [Health, ServerReflection, AlphaReflection];

/** Everything on the RPC port. */
export const SERVICES: DescService[] = [...Object.values(OURS), ...STANDARD];

/** The calls that need no key. */
export const OPEN_METHODS: DescMethod[] = [
  ...STANDARD.flatMap(({ methods }) => methods),
  LoginService.method.startLogin,
  LoginService.method.pollLogin,
  DocumentAccessService.method.verifyPortalToken,
];

export type Handlers = { [Name in keyof typeof OURS]: ServiceImpl<(typeof OURS)[Name]> };

export function addPublicApi(router: Router, handlers: Handlers, readiness: Readiness): void {
  for (const [name, service] of Object.entries<DescService>(OURS)) {
    router.service(service, handlers[name as keyof Handlers] as ServiceImpl<DescService>);
  }
  const reflection = reflectionService(SERVICES);
  const names = SERVICES.map(({ typeName }) => typeName);
  router.service(Health, healthService(readiness, names));
  router.service(ServerReflection, reflection).service(AlphaReflection, reflection);
}
