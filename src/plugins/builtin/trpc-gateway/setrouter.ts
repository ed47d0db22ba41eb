import { z } from "zod";
import type { Plugin } from "../../../api/plugin.ts";
import { define } from "./define.ts";
import { required } from "./props.ts";

export const setrouter: Plugin = define({
  name: "setrouter",
  props: z.object({ set_name: required }),
  create: ({ set_name }) => ({
    before({ steering }): undefined {
      steering.setName = set_name;
    },
  }),
});
