import type { Plugin } from "../../../api/plugin.ts";
import { accesslog } from "./accesslog.ts";
import { batchRequest } from "./batch-request.ts";
import { canaryrouter } from "./canaryrouter.ts";
import { cors } from "./cors.ts";
import { demo } from "./demo.ts";
import { devenv } from "./devenv.ts";
import { logreplay } from "./logreplay.ts";
import { metarouter } from "./metarouter.ts";
import { mocking } from "./mocking.ts";
import { redirect } from "./redirect.ts";
import { requestTransformer } from "./request-transformer.ts";
import { responseTransformer } from "./response-transformer.ts";
import { routercheck } from "./routercheck.ts";
import { setrouter } from "./setrouter.ts";
import { traceid } from "./traceid.ts";
import { trpcerr2body } from "./trpcerr2body.ts";

/** tRPC-Gateway's plugins, but for `polaris_limiter`, which lives with `rate_limit`. */
export const BUNDLED_PLUGINS: readonly Plugin[] = [
  accesslog,
  batchRequest,
  canaryrouter,
  cors,
  demo,
  devenv,
  logreplay,
  metarouter,
  mocking,
  redirect,
  requestTransformer,
  responseTransformer,
  routercheck,
  setrouter,
  traceid,
  trpcerr2body,
];
