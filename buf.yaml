version: v2
modules:
  - path: proto
lint:
  use: [STANDARD]
  # The gRPC project fixed the names in its health and reflection services.
  ignore: [proto/grpc]
breaking:
  use: [FILE]
