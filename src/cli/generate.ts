import { existsSync, statSync } from "node:fs";
import { basename, dirname, extname, join, resolve } from "node:path";
import { profileOf } from "../../codecs/protocols/index.ts";
import { visibleMethodsOf } from "../config/client-view.ts";
import type { ListenerPlan } from "../config/listeners.ts";
import { badConfiguration, displayPath, ProblemFound, Problems } from "../files/problems.ts";
import { readText } from "../files/read.ts";
import { callable, clientModule, clientPackage, GENERATED_MARK, languageOf } from "../generate/client/client.ts";
import { type Endpoint, endpointsOf } from "../generate/endpoints.ts";
import { openApiDocument } from "../generate/openapi/document.ts";
import { checkFiles, type OutputFile, writeFiles } from "../generate/output.ts";
import { backendOf, routerFile } from "../generate/routes.ts";
import { hooked } from "../generate/template/hook.ts";
import { modelOf } from "../generate/template/model.ts";
import { outputNameOf, renderTemplates } from "../generate/template/render.ts";
import { VisibilityView } from "../schema/hiding/visibility-view.ts";
import { loadSchema } from "../schema/load.ts";
import type { Method } from "../schema/methods.ts";
import { isRestricted } from "../schema/visibility.ts";
import type { Plan } from "../server/plan.ts";
import type { ClientFlags, GenerateFlags, OpenApiFlags, RoutesFlags, TemplateFlags } from "./generate-options.ts";
import { printWarnings, usablePlan } from "./inspect.ts";

/** One text, or files by their paths within a folder. */
type Generated = string | readonly OutputFile[];

const PACKAGE_NAME: RegExp = /^(@[a-z\d~-][a-z\d._~-]*\/)?[a-z\d~-][a-z\d._~-]*$/;
const PACKAGE_VERSION: RegExp = /^\d+\.\d+\.\d+(-[\w.-]+)?(\+[\w.-]+)?$/;

export function routes(flags: RoutesFlags): Promise<void> {
  return generate(flags, "router.yaml", async (problems, out) => {
    const backend = backendOf(flags);
    // Routes are for the gateway, so their REST rules stay as they are written.
    const methods = declaredMethods(flags, problems).map(([declared, visible]) => ({
      ...visible,
      rest: declared.rest,
    }));
    if (methods.length === 0) throw badConfiguration("there is nothing to route: the .proto files declare no service");
    const sources = { paths: flags.proto ?? [], include: flags.include ?? [] };
    return routerFile(methods, backend, sources, out === undefined ? "." : dirname(out));
  });
}

export function openapi(flags: OpenApiFlags): Promise<void> {
  const format = flags.format ?? (/\.ya?ml$/i.test(flags.out ?? "") ? "yaml" : "json");
  return generate(flags, `openapi.${format}`, async (problems) => {
    const { endpoints, listener } = await routed(flags, problems);
    const { title, apiVersion: version, server: servers } = flags;
    const document = openApiDocument(endpoints, listener, { title, version, servers });
    const json = JSON.stringify(document, undefined, 2);
    if (format === "json") return `${json}\n`;
    // By way of JSON, which drops what is undefined and shares no object.
    return (await import("js-yaml")).dump(JSON.parse(json), { lineWidth: -1 });
  });
}

export function client(flags: ClientFlags): Promise<void> {
  const { package: name, apiVersion: version = "1.0.0" } = flags;
  return generate(flags, "client.ts", async (problems, file = "") => {
    if (name !== undefined) checkPackage(name, version, flags.out);
    const endpoints = callable((await routed(flags, problems)).endpoints, problems);
    return name === undefined ? clientModule(endpoints, languageOf(file)) : clientPackage(endpoints, name, version);
  });
}

export function template(flags: TemplateFlags): Promise<void> {
  return generate(flags, outputNameOf(basename(flags.template)), async (problems) => {
    const plain = modelOf({ methods: await templateMethods(flags, problems) });
    return renderTemplates(flags.template, flags.hook ? await hooked(plain, flags.hook, problems) : plain, problems);
  });
}

/** Nothing is written unless all could be made. One text goes under `usualName` if `--out` is a folder. */
async function generate(
  flags: GenerateFlags,
  usualName: string,
  make: (problems: Problems, file: string | undefined) => Promise<Generated>,
): Promise<void> {
  const out = flags.out === "-" ? undefined : flags.out;
  if (flags.check && out === undefined) throw badConfiguration("--check needs --out, the path to compare with");
  const file = out !== undefined && meansFolder(out) ? join(out, usualName) : out;
  const problems = new Problems();
  const made = await make(problems, file)
    .catch((thrown: unknown) => {
      if (!(thrown instanceof ProblemFound)) throw thrown;
      problems.error(thrown.place, thrown.message);
      return [];
    })
    .finally(() => printWarnings(problems));
  problems.throwIfAny();
  if (out === undefined || file === undefined) {
    if (typeof made !== "string")
      throw badConfiguration("this command makes several files; name a folder for them with --out");
    process.stdout.write(made);
    return;
  }
  const files =
    typeof made === "string"
      ? [{ path: file, content: made }]
      : made.map((each) => ({ ...each, path: join(out, each.path) }));
  if (flags.check) checkFiles(files, problems);
  else writeFiles(files, problems.pathsRead);
  problems.throwIfAny();
  for (const { path } of files) console.error(`${displayPath(path)} ${flags.check ? "is up to date" : "is written"}`);
}

function meansFolder(path: string): boolean {
  return /[/\\]$/.test(path) || (existsSync(path) && statSync(path).isDirectory());
}

/** The methods of `--proto` that are not hidden, each as it is declared and as callers may see it. */
function declaredMethods(flags: GenerateFlags, problems: Problems): [declared: Method, visible: Method][] {
  const { proto: paths = [], include = [], public: isPublic = false } = flags;
  const schema = loadSchema({ paths, include }, problems);
  const view = VisibilityView.of(schema, [], isPublic);
  return schema.methods.filter((each) => !(isPublic && isRestricted(each))).map((each) => [each, view.method(each)]);
}

/** Of several clients' methods of one path, the first is taken. */
async function templateMethods(flags: TemplateFlags, problems: Problems): Promise<Method[]> {
  if (flags.proto !== undefined && flags.conf === undefined && flags.router === undefined)
    return declaredMethods(flags, problems).map(([, visible]) => visible);
  const { plan, listener } = await described(flags, problems);
  const audience = listener?.profile ?? { hidesRestricted: false };
  const byPath = new Map<string, Method>();
  for (const method of [...plan.clients.values()].flatMap((each) => visibleMethodsOf(each, audience)))
    if (!byPath.has(method.path)) byPath.set(method.path, method);
  return [...byPath.values()];
}

/** The listener that is described is the one that serves the OpenAPI document, or else the first that speaks HTTP. */
async function described(
  flags: GenerateFlags,
  problems: Problems,
): Promise<{ plan: Plan; listener: ListenerPlan | undefined }> {
  if ([flags.proto, flags.conf, flags.router, flags.upstream].every((each) => each === undefined))
    throw badConfiguration("name the schema with --proto DIR, or a configuration with --conf FILE");
  if (flags.proto === undefined && flags.upstream !== undefined && !/^grpcs?:/i.test(flags.upstream))
    throw badConfiguration("only a grpc:// backend can tell its schema; name it with --proto DIR");
  const own = new Problems(problems.inputs);
  const plan = await usablePlan(flags, own);
  const silent = [...plan.clients.values()].find(({ reflects, schema }) => reflects && schema === undefined);
  if (silent !== undefined)
    throw badConfiguration(`without the schema of ${silent.name}, the result would be incomplete`);
  const speakingHttp = plan.listeners.filter(({ front }) => front.servesHttp);
  const listener = speakingHttp.find(({ entry }) => entry.openapi !== undefined) ?? speakingHttp[0];
  if (!flags.public) return { plan, listener };
  const any = listener ?? plan.listeners[0];
  return { plan, listener: any && { ...any, profile: profileOf(any.front, { isPublic: true }) } };
}

async function routed(
  flags: GenerateFlags,
  problems: Problems,
): Promise<{ endpoints: Endpoint[]; listener: ListenerPlan | undefined }> {
  const { plan, listener } = await described(flags, problems);
  const endpoints = endpointsOf(plan, listener);
  if (endpoints.length === 0)
    throw badConfiguration("no route leads to a method; give a client a proto, and expose it");
  return { endpoints, listener };
}

function checkPackage(name: string, version: string, out: string | undefined): void {
  if (!PACKAGE_NAME.test(name))
    throw badConfiguration(`--package: expected a name such as @acme/shop-client, in lower case, got "${name}"`);
  if (!PACKAGE_VERSION.test(version))
    throw badConfiguration(`--api-version: a package needs one such as 1.2.0, got "${version}"`);
  if (out === undefined) return;
  if (/^\.[cm]?[jt]s$/.test(extname(out)) && !meansFolder(out))
    throw badConfiguration(`with --package, --out names a folder, not ${out}`);
  const file = resolve(out, "package.json");
  if (existsSync(file) && !readText(file).content.includes(GENERATED_MARK))
    throw new ProblemFound({ file }, "this file is another package's; give the client a folder of its own");
}
