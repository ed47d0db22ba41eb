import { z } from "zod";
import type { Plugin } from "../../../api/plugin.ts";
import { define } from "./define.ts";
import { textOr } from "./props.ts";

/** tRPC-Gateway's example configuration names it. It logs no header's value and no body, which may hold secrets. */
export const demo: Plugin = define({
  name: "demo",
  props: z.object({ suid_name: textOr("suid") }),
  create: ({ suid_name }, { log }) => ({
    after({ path }, { error, status, headers }): void {
      if (error === undefined) log.debug({ suid_name, path, status, headers: headers.names() }, "demo");
    },
  }),
});
