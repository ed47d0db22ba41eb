# yaml-language-server: $schema=schema.json
router:
  - method: /echo
    id: echo
    rewrite: /trpc.demo.probe.Probe/Echo
    target_service:
      - service: trpc.demo.probe.Probe
  - method: /shop/
    hash_key: uid
    target_service:
      - { service: shop, weight: 95 }
      - { service: shop-canary, weight: 5 }
client:
  - { name: trpc.demo.probe.Probe, protocol: trpc, network: tcp, target: "ip://127.0.0.1:8000" }
  - { name: shop, protocol: fasthttp, network: tcp, target: "ip://127.0.0.1:3000" }
  - { name: shop-canary, protocol: fasthttp, network: tcp, target: "ip://127.0.0.1:3001" }
