import { PLAIN_HTTP } from "../../codecs/protocols/http/capabilities.ts";
import { parseTarget } from "../../codecs/protocols/http/path.ts";
import { Locator } from "../../src/config/document.ts";
import { Problems } from "../../src/files/problems.ts";
import { Parameters } from "../../src/router/parameters.ts";
import { compileRoute } from "../../src/router/route.ts";
import { Router, verbOf } from "../../src/router/router.ts";

const at = new Locator({ file: "router.yaml", placeOf: () => ({ file: "router.yaml" }) });

/** Each route's id is its index. */
export function routerOf(entries) {
  const problems = new Problems();
  const routes = entries.map((entry, index) =>
    compileRoute(
      { id: String(index), target_service: [{ service: "a" }], ...entry, at },
      new Set(["a", "b"]),
      problems,
    ),
  );
  problems.throwIfAny();
  return new Router(routes);
}

export function requestOf(
  url,
  { verb = "GET", host = "gw.example.com", headers = {}, port = 80, serverName = "" } = {},
) {
  return {
    ...parseTarget(url),
    verb,
    host,
    headers,
    capabilities: PLAIN_HTTP,
    peer: { listenerPort: port, serverName },
  };
}

export function winner(router, request, body = undefined) {
  return router.find(request)?.choose(request.host, verbOf(request), new Parameters(request, body));
}
