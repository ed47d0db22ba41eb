# yaml-language-server: $schema=schema.json
# A mixed fleet in one file: trpc-bridge --conf config/gateway.yaml
server:
  service:
    - protocol: http # JSON, gRPC, gRPC-Web, Connect, SSE and WebSocket
      address: 127.0.0.1:${PORT:-8080}
    - protocol: trpc
      address: 127.0.0.1:8001

router:
  - method: /v2/
    strip_path: true
    json: standard
    target_service: modern
  - method: /
    target_service: site

client:
  - name: probe
    target: trpc://127.0.0.1:8000
    timeout: 2s
    proto: ../proto/demo
    expose: true
    error_status: { 10001: 409 }
  - name: modern
    target: grpc://127.0.0.1:50051
    proto: ../proto/demo/probe.proto
  - name: site
    protocol: fasthttp # plain HTTP, passed through
    target: dns://localhost:3000
