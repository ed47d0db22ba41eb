import { z } from "zod";
import {
  choice,
  choiceOr,
  countOf,
  entriesOf,
  flag,
  ignored,
  ignoring,
  integer,
  listOf,
  milliseconds,
  orValue,
  percent,
  size,
  text,
  word,
  wordsOf,
} from "./fields.ts";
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
const weight = percent(0, 2 ** 31 - 1);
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
    names: choiceOr({ snakecase: "proto", camelcase: "camel" }, "proto", "camel"),
    enums: choice("numbers", "names"),
    defaults: choice("print", "omit"),
    unknown_fields: choice("refuse", "ignore"),
  })
  .partial();

/** What a listener, a client and a route can each set; the nearest to the route wins. */
const presentation = {
  json: orValue("preset", jsonOptions),
  error_status: z.record(z.string().regex(/^-?\d+$/), integer(200, 599), {
    error: (issue) => (issue.code === "invalid_key" ? "expected a business code as the key" : undefined),
  }),
};

const authority = text.overwrite((value) => (/^(root|none)$/i.test(value) ? value.toLowerCase() : value));
const tlsFiles = { tls_cert: text, tls_key: text, ca_cert: authority };

export const pluginKeys = orValue(
  "name",
  z.object({
    name: text,
    type: text.optional(),
    props: ignored,
    disable: flag.optional(),
    timeout: milliseconds.optional(),
  }),
);

/** An unknown key is an error here, since a misspelt `hidden` or `plugins` would leave a method open. */
const methodKeys = z
  .strictObject({
    plugins: entriesOf(pluginKeys),
    skip_plugins: wordsOf(text),
    hidden: flag,
    safe: flag,
    timeout: milliseconds,
    idempotent: flag,
    status: integer(200, 299),
    target_service: entriesOf(orValue("service", z.object({ service: text, weight: weight.optional() }))),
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
    network: choiceOr({ "udp,tcp": "tcp,udp" }, "tcp", "tcp4", "tcp6", "unix", "udp", "udp4", "udp6", "tcp,udp"),
    protocol: text,
    profile: choice("internal", "public", "trpc-go"),
    reflection: flag,
    timeout: milliseconds,
    disable_request_timeout: flag,
    idletime: milliseconds,
    max_cons: count,
    max_cons_per_ip: count,
    max_request_body_size: text,
    read_buffer_size: text,
    ...tlsFiles,
    certificates: entriesOf(z.object({ tls_cert: text, tls_key: text })),
    forward_headers: wordsOf(text),
    reply_headers: wordsOf(text),
    status_metadata: text,
    trusted_proxies: wordsOf(text),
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
    filter: wordsOf(text),
    close_wait_time: milliseconds,
    max_close_wait_time: milliseconds,
    ...operationsServerKeys,
    service: ignored,
    ...ignoring("app", "server", "bin_path", "conf_path", "data_path", ...GO_RUNTIME),
  })
  .partial();

/** Several addresses may also be written as a list. */
const targets = listOf(text).transform((items) => items.join(","));

export const clientKeys = z
  .object({
    name: text,
    callee: text,
    target: targets,
    naming_url: text,
    stream_target: targets,
    network: word,
    protocol: text,
    timeout: milliseconds,
    serialization: word,
    compression: word,
    ...tlsFiles,
    tls_server_name: text,
    proto: orValue(
      "paths",
      z
        .object({ paths: listOf(text), include: listOf(text), descriptor_set: listOf(text), reflection: flag })
        .partial(),
    ),
    expose: wordsOf(text),
    expose_as: wordsOf(choice("path", "alias", "rest")),
    hidden_fields: wordsOf(text),
    methods: z.record(z.string(), methodKeys),
    method_names: z.record(z.string(), text),
    max_response_body_size: size,
    max_connections: integer(1, 65_535),
    idletime: milliseconds,
    stream_idle_timeout: milliseconds,
    keepalive_time: milliseconds,
    plugins: entriesOf(pluginKeys),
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
    http_method: wordsOf(text),
    match: z
      .object({
        hosts: wordsOf(text),
        paths: listOf(text),
        regex_paths: listOf(text),
        regex_priority: integer(-(2 ** 31), 2 ** 31 - 1),
        methods: wordsOf(text),
        headers: z.record(z.string(), listOf(text)),
        snis: wordsOf(text),
        ports: wordsOf(integer(1, 65_535)),
      })
      .partial(),
    regex_priority: integer(-(2 ** 31), 2 ** 31 - 1),
    id: text,
    host: wordsOf(text),
    rule: z
      .object({
        conditions: entriesOf(z.object({ key: text, val: text, oper: word, in: source }).partial()),
        expression: text,
      })
      .partial(),
    target_service: entriesOf(orValue("service", z.object({ service: text, weight, ...rewriting }).partial())),
    hash_key: text,
    hash_key_in: source,
    ...rewriting,
    report_method: flag,
    plugins: entriesOf(pluginKeys),
    skip_plugins: wordsOf(text),
    https_only: flag,
    https_redirect_status: integer(300, 499),
    preserve_host: flag,
    preserve_path: flag,
    request_buffering: flag,
    response_buffering: flag,
    ...restRouteKeys,
    ...upstreamRouteKeys,
    ...presentation,
  })
  .partial();

export const logWriterKeys = z
  .object({
    level: choiceOr({ warning: "warn" }, "trace", "debug", "info", "warn", "error", "fatal"),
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
        max_size: countOf("MiB", 2 ** 31 - 1),
        max_age: countOf("days", 2 ** 31 - 1),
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
