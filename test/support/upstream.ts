import { afterAll, expect, vi } from "vitest";
import { httpBackend } from "./http-backend.ts";

export const eventually = (check) => vi.waitFor(check, { timeout: 20_000, interval: 25 });

/** A `whenDone` for what a file's tests share. */
export function untilAllDone() {
  const stops = [];
  afterAll(() => Promise.all(stops.map((stop) => stop())));
  return (stop) => stops.push(stop);
}

/** HTTP backends that answer with their names, by name. */
export async function namedBackends(names, whenDone) {
  const start = async (name) => {
    const backend = await httpBackend(
      (request, response) => response.setHeader("x-host", request.headers.host).end(name),
      whenDone,
    );
    return [name, { ...backend, address: `127.0.0.1:${backend.port}` }];
  };
  return Object.fromEntries(await Promise.all([...names].map(start)));
}

/** Who answered each of some calls in a row: a backend's name, or the code of a failure. */
export async function answers(gateway, path, count, options = undefined) {
  const all = [];
  for (let index = 0; index < count; index++) {
    const { status, text, headers } = await gateway.send(path, options);
    all.push(status === 200 ? text : headers["trpc-ret"]);
  }
  return all;
}

/** The different answers to some calls, sorted and joined. Under round robin that is every instance in use. */
export const reached = async (gateway, path, options = undefined) =>
  [...new Set(await answers(gateway, path, 6, options))].sort().join("");

export const expectToReach = (gateway, path, names) =>
  eventually(async () => expect(await reached(gateway, path)).toBe(names));

export const logged = (gateway, text) => gateway.logs().filter(({ msg }) => msg.includes(text));

/** A client and its route, `/NAME`. */
export function lanes(clients) {
  const entries = Object.entries(clients);
  return {
    client: entries.map(([name, keys]) => ({ name, protocol: "fasthttp", loadbalance: "round_robin", ...keys })),
    router: entries.map(([name]) => ({
      method: `/${name}`,
      preserve_host: false,
      target_service: [{ service: name }],
    })),
  };
}
