global:
  namespace: Development
  env_name: test
  container_name: box
  local_ip: 127.0.0.2
  enable_set: N
  full_set_name: a.b.c
  conf_provider: file
  read_buffer_size: 4096
server:
  app: shop
  server: gateway
  bin_path: bin/
  conf_path: conf/
  data_path: data/
  network: tcp
  protocol: trpc
  timeout: 500
  filter:
  close_wait_time: 0
  max_close_wait_time: 1000
  admin: {ip: 127.0.0.1, nic: lo, port: 9028, read_timeout: 3000, write_timeout: 60000, enable_tls: false, rpcz: {fraction: 1}}
  service:
    - name: trpc.shop.gateway.Front
      port: 8080
      network: tcp4
      protocol: fasthttp
      timeout: 1000
      disable_request_timeout: false
      idletime: 60000
      disable_keep_alives: false
      registry: polaris
      filter: [cors]
      max_cons: 1000
      max_cons_per_ip: 100
      max_request_body_size: 4MiB
      read_buffer_size: 4096
      transport: fasthttp
      stream_filter: []
      server_async: true
      max_routines: 10
      writev: true
      overload_ctrl: default
      overload_ctrls: []
      tls_cert_provider: file
    - {protocol: fasthttp, address: "[::1]:8081", ip: 127.0.0.3, port: 1}
client:
  namespace: Development
  network: tcp
  protocol: trpc
  timeout: 2000
  filter: [selector]
  discovery: polaris
  servicerouter: polaris
  loadbalance: random
  circuitbreaker: polaris
  service:
    - callee: a
      name: trpc.shop.cart.Cart
      target: polaris://trpc.shop.cart.Cart
      timeout: 300
      env_name: test
      set_name: a.b.c
      disable_servicerouter: true
      callee_metadata: {zone: south}
      serialization: 2
      compression: 1
      tls_server_name: cart.example
      password: none
      report_any_err_to_selector: true
      pre_warm: {}
plugins:
  gateway:
    cors:
  selector:
    polarismesh: {address_list: "127.0.0.1:8091"}
  log:
    default:
      - {writer: console, level: trace, formatter: console, enable_color: true, caller_skip: 2}
      - writer: file
        level: info
        formatter: json
        formatter_config: {time_fmt: seconds, time_key: T, level_key: L, name_key: N, caller_key: C, message_key: M, stacktrace_key: S, function_key: F}
        writer_config: {log_path: log, filename: trpc.log, write_mode: 3, roll_type: size, time_unit: day, max_size: 10, max_age: 7, max_backups: 10, compress: false}
        remote_config: {}
