import { json } from "node:stream/consumers";
import { httpBackend } from "./http-backend.ts";

const [ROUTING, RATE_LIMIT] = [3, 4];
const UNSET = { id: null, protocol: null, priority: null, metadata: null, location: null, isolate: null };

/**
 * Polaris's HTTP API, for the tests that run without Go; the interop suite has the real server. `services` holds lists of
 * instances, and `rateRules` lists of rules, by `namespace/name`.
 */
export async function fakePolaris(whenDone) {
  const polaris = { services: new Map(), rateRules: new Map(), requests: [], failing: false };
  const sameAs = (body) => (each) => each.host === body.host && each.port === body.port;
  const answer = (name, body) => {
    const key =
      name === "Discover" ? `${body.service.namespace}/${body.service.name}` : `${body.namespace}/${body.service}`;
    if (body.type === ROUTING) return { code: 200_000, routing: null };
    if (body.type === RATE_LIMIT) return { code: 200_000, rateLimit: { rules: polaris.rateRules.get(key) ?? [] } };
    const known = polaris.services.get(key);
    const own = known?.find(sameAs(body));
    if (name === "RegisterInstance") {
      if (own) return { code: 400_201, instance: { id: own.id } };
      polaris.services.set(key, [...(known ?? []), { ...body, id: `id-${body.port}` }]);
      return { code: 200_000, instance: { id: `id-${body.port}` } };
    }
    if (name === "Discover" ? !known : !own) return { code: 400_202, info: "not found resource" };
    if (name === "DeregisterInstance")
      polaris.services.set(
        key,
        known.filter((each) => each !== own),
      );
    if (name !== "Discover") return { code: 200_000 };
    const revision = JSON.stringify(known);
    if (revision === body.service.revision) return { code: 200_001, service: body.service, instances: [] };
    const instances = known.map((each) => ({ ...UNSET, weight: 100, healthy: true, ...each }));
    return { code: 200_000, type: "INSTANCE", service: { ...body.service, revision, metadata: null }, instances };
  };
  const { port } = await httpBackend(async (request, response) => {
    const [name, body] = [request.url.replace("/v1/", ""), await json(request).catch(() => undefined)];
    const reply = !body
      ? { code: 400_001 }
      : polaris.failing
        ? { code: 500_000, info: "store error" }
        : answer(name, body);
    polaris.requests.push({ name, body, token: request.headers["x-polaris-token"], code: reply.code });
    response
      .writeHead(Math.floor(reply.code / 1000), { "content-type": "application/json" })
      .end(JSON.stringify(reply));
  }, whenDone);
  return Object.assign(polaris, { address: `127.0.0.1:${port}` });
}
