import type { Plugin } from "../../../api/plugin.ts";

export const traceid: Plugin = {
  name: "traceid",
  create: () => ({
    after({ traceId }, { headers }): void {
      if (traceId !== undefined) headers.set("X-Galileo-Trace-Id", traceId);
    },
  }),
};
