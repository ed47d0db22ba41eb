import { Code } from "../../../../codecs/core/index.ts";
import type { Failure, PluginReply } from "../../../api/plugin.ts";

/** The call's own failure, or the one that an HTTP backend's response reports in its headers. */
export function failureOf({ error, headers, status }: PluginReply): Pick<Failure, "code" | "message"> | undefined {
  if (error !== undefined) return error;
  const code = Number(headers.get("trpc-ret")) | 0 || Number(headers.get("trpc-func-ret")) | 0;
  if (code === 0) return undefined;
  const isStatus = code === Code.UpstreamStatus || code === status;
  return { code, message: headers.get("trpc-error-msg") ?? (isStatus ? `the backend answered HTTP ${status}` : "") };
}
