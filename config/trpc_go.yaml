# yaml-language-server: $schema=schema.json
# With router.yaml, the two files of tRPC-Gateway: trpc-bridge -conf config/trpc_go.yaml -router config/router.yaml
global:
  namespace: Development
server:
  service:
    - name: trpc.shop.gateway.Front
      protocol: fasthttp
      ip: 127.0.0.1
      port: 8080
      timeout: 3000
      max_request_body_size: 8M
plugins:
  log:
    default:
      - writer: console
        level: info
