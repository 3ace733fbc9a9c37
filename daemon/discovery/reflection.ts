import {
  createRegistry,
  toBinary,
  type DescFile,
  type DescService,
  type MessageInitShape,
} from "@bufbuild/protobuf";
import { FileDescriptorProtoSchema } from "@bufbuild/protobuf/wkt";
import { Code, type ServiceImpl } from "@connectrpc/connect";
import type {
  ServerReflection,
  ServerReflectionRequest,
  ServerReflectionResponseSchema,
} from "../../proto/gen/grpc/reflection/v1/reflection_pb.js";

type Answer = MessageInitShape<typeof ServerReflectionResponseSchema>["messageResponse"];

const NOT_FOUND: Answer = {
  case: "errorResponse",
  value: { errorCode: Code.NotFound, errorMessage: "not found" },
};

/** Describes `services` to clients that do not have their proto files. Serves both v1 and v1alpha. */
export function reflectionService(services: DescService[]): ServiceImpl<typeof ServerReflection> {
  const files = [...new Set(services.flatMap(({ file }) => withImports(file)))];
  const registry = createRegistry(...files);

  function fileOfSymbol(symbol: string): DescFile | undefined {
    const owner = registry.get(symbol.slice(0, Math.max(0, symbol.lastIndexOf("."))));
    const members = owner?.kind === "service" ? owner.methods : owner?.kind === "message" ? owner.fields : [];
    const isMember = members.some(({ name }) => `${owner?.typeName}.${name}` === symbol);
    return (isMember ? owner : registry.get(symbol))?.file;
  }

  function answer({ messageRequest: request }: ServerReflectionRequest): Answer {
    switch (request.case) {
      case "listServices":
        return {
          case: "listServicesResponse",
          value: { service: services.map(({ typeName }) => ({ name: typeName })) },
        };
      case "fileByFilename":
        return describe(files.find(({ proto }) => proto.name === request.value));
      case "fileContainingSymbol":
        return describe(fileOfSymbol(request.value));
      // Our protos declare no extensions.
      case "fileContainingExtension":
        return NOT_FOUND;
      case "allExtensionNumbersOfType":
        if (!registry.getMessage(request.value)) return NOT_FOUND;
        return { case: "allExtensionNumbersResponse", value: { baseTypeName: request.value } };
      case undefined:
        return {
          case: "errorResponse",
          value: { errorCode: Code.InvalidArgument, errorMessage: "the request asks for nothing" },
        };
    }
  }

  return {
    async *serverReflectionInfo(requests) {
      for await (const request of requests) {
        yield { validHost: request.host, originalRequest: request, messageResponse: answer(request) };
      }
    },
  };
}

function describe(file: DescFile | undefined): Answer {
  if (!file) return NOT_FOUND;
  const encoded = [...new Set(withImports(file))].map(({ proto }) =>
    toBinary(FileDescriptorProtoSchema, proto),
  );
  return { case: "fileDescriptorResponse", value: { fileDescriptorProto: encoded } };
}

function withImports(file: DescFile): DescFile[] {
  return [file, ...file.dependencies.flatMap(withImports)];
}
