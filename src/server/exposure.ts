import type { ClientPlan } from "../config/clients.ts";
import type { Problems } from "../files/problems.ts";
import { didYouMean } from "../files/suggest.ts";
import { exposedRoutesOf } from "../router/method-routes.ts";
import type { Route } from "../router/route.ts";
import type { Method } from "../schema/methods.ts";

/** The routes that a client's `expose` stands for. */
export function* exposedRoutes({ name: client, entry: { expose = [] }, schema }: ClientPlan): Iterable<Route> {
  for (const method of schema?.methods ?? [])
    if (expose.some((name) => selects(name, method))) yield* exposedRoutesOf(method, client);
}

function selects(name: string, { service, descriptor }: Method): boolean {
  if (/^(true|yes|on)$/i.test(name)) return true;
  const wanted = name.replace(/^\//, "").replace("/", ".");
  return [service, descriptor.parent.name].some((each) => wanted === each || wanted === `${each}.${descriptor.name}`);
}

export function checkExposure({ entry, schema }: ClientPlan, problems: Problems): void {
  const { expose = [], method_names: names = {}, at } = entry;
  const wanted = expose.filter((name) => !/^(false|no|off)$/i.test(name));
  if (wanted.length > 0 && entry.proto === undefined)
    problems.error(at.in("expose"), "expose needs a schema; add proto: {paths: [DIR]}");
  if (schema === undefined) return;
  const known = (): string[] => schema.methods.flatMap(({ service, path }) => [service, path.slice(1)]);
  for (const name of wanted.filter((each) => !schema.methods.some((method) => selects(each, method)))) {
    const cause =
      schema.methods.length === 0
        ? "the .proto files declare no service"
        : `there is no service or method "${name}"${didYouMean(name, known())}`;
    problems.error(at.in("expose"), `nothing to expose: ${cause}`);
  }
  for (const path of Object.keys(names).filter((each) => schema.methodsByName.get(each)?.path !== each)) {
    problems.error(
      at.in("method_names", path),
      `there is no method "${path}"${didYouMean(path, schema.methodsByName.keys())}`,
    );
  }
}
