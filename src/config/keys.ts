import { z } from "zod";
import { choice, flag, ignored, ignoring, integer, listOf, milliseconds, size, text } from "./fields.ts";
import { operationsClientKeys, operationsServerKeys } from "./keys/operations.ts";
import { restClientKeys, restListenerKeys, restRouteKeys } from "./keys/rest.ts";
import {
  NAMING,
  upstreamClientKeys,
  upstreamGlobalKeys,
  upstreamListenerKeys,
  upstreamRouteKeys,
} from "./keys/upstream.ts";

/** Every key of the two files. The types of entries and the editors' JSON Schema both come from here. */

const count = integer(0, 2 ** 31 - 1);
const PRESETS = ["trpc", "rest", "standard"] as const;
const GO_RUNTIME = [
  "transport",
  "stream_filter",
  "server_async",
  "max_routines",
  "writev",
  "overload_ctrl",
  "overload_ctrls",
  "tls_cert_provider",
  "pre_warm",
] as const;

const jsonOptions = z
  .object({
    preset: choice(...PRESETS),
    names: choice("proto", "camel"),
    enums: choice("numbers", "names"),
    defaults: choice("print", "omit"),
    unknown_fields: choice("refuse", "ignore"),
  })
  .partial();

/** What a listener, a client and a route can each set; the nearest to the route wins. */
const presentation = {
  json: z
    .preprocess((value) => (typeof value === "string" ? { preset: value } : value), jsonOptions)
    .meta({ orPreset: PRESETS }),
  error_status: z.record(z.string().regex(/^-?\d+$/), integer(200, 599), {
    error: (issue) => (issue.code === "invalid_key" ? "expected a business code as the key" : undefined),
  }),
};

const tlsFiles = { tls_cert: text, tls_key: text, ca_cert: text };

export const pluginKeys = z.object({
  name: text,
  type: text.optional(),
  props: ignored,
  disable: flag.optional(),
  timeout: milliseconds.optional(),
});

/** An unknown key is an error here, since a misspelt `hidden` or `plugins` would leave a method open. */
const methodKeys = z
  .strictObject({
    plugins: z.array(pluginKeys),
    skip_plugins: listOf(text),
    hidden: flag,
    safe: flag,
    timeout: milliseconds,
    idempotent: flag,
    status: integer(200, 299),
    target_service: z.array(z.object({ service: text, weight: count.optional() })),
    hash_key: text,
    ...presentation,
  })
  .partial();

export const globalKeys = z
  .object({
    namespace: text,
    local_ip: text,
    conf_provider: choice("file", "etcd"),
    ...upstreamGlobalKeys,
    ...ignoring("container_name", "read_buffer_size"),
  })
  .partial();

export const listenerKeys = z
  .object({
    name: text,
    ip: text,
    nic: text,
    port: integer(0, 65_535),
    address: text,
    network: choice("tcp", "tcp4", "tcp6", "unix", "udp", "udp4", "udp6", "tcp,udp"),
    protocol: text,
    profile: choice("internal", "public"),
    reflection: flag,
    timeout: milliseconds,
    disable_request_timeout: flag,
    idletime: milliseconds,
    max_cons: count,
    max_cons_per_ip: count,
    max_request_body_size: text,
    read_buffer_size: text,
    ...tlsFiles,
    certificates: z.array(z.object({ tls_cert: text, tls_key: text })),
    forward_headers: listOf(text),
    reply_headers: listOf(text),
    status_metadata: text,
    trusted_proxies: listOf(text),
    error_format: choice("trpc", "grpc"),
    request_id: flag,
    access_log: flag,
    ...presentation,
    ...restListenerKeys,
    ...upstreamListenerKeys,
    ...ignoring("filter", "disable_keep_alives", ...GO_RUNTIME),
  })
  .partial();

export const serverKeys = z
  .object({
    network: listenerKeys.shape.network,
    protocol: text,
    timeout: milliseconds,
    filter: listOf(text),
    close_wait_time: milliseconds,
    max_close_wait_time: milliseconds,
    ...operationsServerKeys,
    service: ignored,
    ...ignoring("app", "server", "bin_path", "conf_path", "data_path", ...GO_RUNTIME),
  })
  .partial();

export const clientKeys = z
  .object({
    name: text,
    callee: text,
    target: text,
    naming_url: text,
    stream_target: text,
    network: text,
    protocol: text,
    timeout: milliseconds,
    serialization: text,
    compression: text,
    ...tlsFiles,
    tls_server_name: text,
    proto: z
      .object({ paths: listOf(text), include: listOf(text), descriptor_set: listOf(text), reflection: flag })
      .partial(),
    expose: listOf(text),
    expose_as: listOf(choice("path", "alias", "rest")),
    hidden_fields: listOf(text),
    methods: z.record(z.string(), methodKeys),
    method_names: z.record(z.string(), text),
    max_response_body_size: size,
    max_connections: integer(1, 65_535),
    idletime: milliseconds,
    stream_idle_timeout: milliseconds,
    keepalive_time: milliseconds,
    plugins: z.array(pluginKeys),
    ...presentation,
    ...restClientKeys,
    ...upstreamClientKeys,
    ...operationsClientKeys,
    ...ignoring("password", ...GO_RUNTIME),
  })
  .partial();

export const clientSectionKeys = z.object(
  ignoring("service", "network", "protocol", "timeout", ...NAMING, ...GO_RUNTIME),
);

const rewriting = { rewrite: text, strip_path: flag };
const source = choice("parameter", "json");

export const routeKeys = z
  .object({
    method: text,
    is_regexp: flag,
    http_method: listOf(text),
    match: z
      .object({
        hosts: listOf(text),
        paths: listOf(text),
        regex_paths: listOf(text),
        regex_priority: integer(-(2 ** 31), 2 ** 31 - 1),
        methods: listOf(text),
        headers: z.record(z.string(), listOf(text)),
        snis: listOf(text),
        ports: listOf(integer(1, 65_535)),
      })
      .partial(),
    regex_priority: integer(-(2 ** 31), 2 ** 31 - 1),
    id: text,
    host: listOf(text),
    rule: z
      .object({
        conditions: z.array(z.object({ key: text, val: text, oper: text, in: source }).partial()),
        expression: text,
      })
      .partial(),
    target_service: z.array(z.object({ service: text, weight: count, ...rewriting }).partial()),
    hash_key: text,
    hash_key_in: source,
    ...rewriting,
    report_method: flag,
    plugins: z.array(pluginKeys),
    skip_plugins: listOf(text),
    https_only: flag,
    https_redirect_status: integer(300, 499),
    preserve_host: flag,
    request_buffering: flag,
    response_buffering: flag,
    ...restRouteKeys,
    ...upstreamRouteKeys,
    ...presentation,
  })
  .partial();

export const logWriterKeys = z
  .object({
    level: choice("trace", "debug", "info", "warn", "error", "fatal"),
    formatter: choice("console", "json"),
    enable_color: flag,
    formatter_config: z
      .object({
        time_fmt: text,
        time_key: text,
        level_key: text,
        message_key: text,
        ...ignoring("name_key", "caller_key", "stacktrace_key", "function_key"),
      })
      .partial(),
    writer_config: z
      .object({
        log_path: text,
        filename: text,
        write_mode: integer(0, 3),
        roll_type: choice("size", "time"),
        time_unit: choice("year", "month", "day", "hour", "minute"),
        max_size: count,
        max_age: count,
        max_backups: count,
        compress: flag,
      })
      .partial(),
    ...ignoring("caller_skip", "remote_config"),
  })
  .partial()
  .extend({ writer: choice("console", "file") });

export const fileKeys = z.object({
  modules: listOf(text).optional(),
  ...ignoring("global", "server", "client", "plugins", "router"),
});

export type JsonKeys = z.output<typeof jsonOptions>;
export type GlobalSection = z.output<typeof globalKeys>;
export type ServerSection = z.output<typeof serverKeys>;
export type ListenerEntry = z.output<typeof listenerKeys>;
export type ClientEntry = z.output<typeof clientKeys>;
export type MethodEntry = z.output<typeof methodKeys>;
export type RouteEntry = z.output<typeof routeKeys>;
export type PluginEntry = z.output<typeof pluginKeys>;
export type LogWriterEntry = z.output<typeof logWriterKeys>;
