import { z } from "zod";
import type { Plugin, PluginCall } from "../../../api/plugin.ts";
import { entriesOf, text } from "../../../config/fields.ts";
import { cookieValue } from "../../../router/parameters.ts";
import { define } from "./define.ts";
import { failureOf } from "./failure.ts";

export const accesslog: Plugin = define({
  name: "accesslog",
  props: z.object({ field_list: entriesOf(z.record(z.string(), text)).optional() }),
  create({ field_list = [] }, { log, localIp }) {
    const ownFields = field_list.flatMap((fields) => Object.entries(fields));
    return {
      needsRequestBody: ownFields.length > 0 && "form",
      after(call, reply): void {
        const { originalPath, path, upstream, headers } = call;
        const failure = failureOf(reply);
        const record = {
          path: originalPath,
          upstream_path: path === originalPath ? "" : path,
          router_id: call.route.id,
          err_no: String(failure?.code ?? 0),
          err_msg: failure?.message ?? "",
          local_ip: localIp,
          upstream_service: upstream.name,
          upstream_protocol: upstream.protocol,
          upstream_addr: upstream.address,
          upstream_status: String(reply.status),
          upstream_response_time: Math.floor(upstream.ms),
          remote_addr: call.clientAddress,
          traceid: call.traceId ?? "",
          user_agent: headers.get("user-agent") ?? "",
          host: call.host,
          referer: headers.get("referer") ?? "",
          server_protocol: call.httpVersion || call.protocol,
          ...Object.fromEntries(ownFields.map(([key, parameter]) => [key, recorded(call, parameter)])),
        };
        log.info(record, "accesslog");
      },
    };
  },
});

/** A header or a cookie comes first, since anyone who makes a link can write a query. */
function recorded(call: PluginCall, name: string): string {
  return call.headers.get(name) || cookieValue(call.headers.get("cookie") ?? "", name) || call.parameter(name);
}
