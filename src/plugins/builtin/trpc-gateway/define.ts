import type { z } from "zod";
import type { Plugin } from "../../../api/plugin.ts";

/** Gives `create` the type of its props, which the list of plugins has no use for. */
export function define<Schema extends z.ZodType>(plugin: Plugin<z.output<Schema>> & { props: Schema }): Plugin {
  return plugin;
}
