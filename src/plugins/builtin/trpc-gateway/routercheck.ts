import { messageOf, NO_BYTES } from "../../../../codecs/core/index.ts";
import type { Plugin } from "../../../api/plugin.ts";
import { decodeText } from "../../../files/read.ts";

const CHECK_FAILED = 1000;

export const routercheck: Plugin = {
  name: "routercheck",
  create(_, { checkRoutes }) {
    const errorsIn = async (body: Buffer): Promise<string[]> => checkRoutes(decodeText(body, "the request").content);
    return {
      needsRequestBody: true,
      async before({ body = NO_BYTES }) {
        const errors = await errorsIn(body).catch((thrown: unknown) => [messageOf(thrown)]);
        const verdict =
          errors.length === 0 ? { code: 0, msg: "success" } : { code: CHECK_FAILED, msg: errors.join("\n") };
        return { headers: { "content-type": "application/json" }, body: JSON.stringify(verdict) };
      },
    };
  },
};
