/** What to write in place of a path that is in another router's syntax, and so matches only itself here. */

/** `:id` as in Express, and `<id>` or `<int:id>` as in Flask. */
const PARAMETER: RegExp = /(?<=\/)(?::([A-Za-z_]\w*)|<(?:(\w+):)?([A-Za-z_]\w*)>)(?=$|\/)/g;
const PATTERN_SYNTAX: RegExp = /\.[*+]|\\[dw.]|\[[^\]]*-[^\]]*\]|\(.*\|.*\)|\$$/;

/** `{rest...}` as in Go's own router. Here that is one segment. */
const GO_WILDCARD: RegExp = /\{(\w+)\.{3}\}/;

/** Undefined unless the path has such parameters. */
export function adviceOnParameters(path: string): string | undefined {
  const [wildcard, name] = GO_WILDCARD.exec(path) ?? [];
  if (wildcard !== undefined) return `${wildcard} takes one segment; for the rest of the path, write {${name}=**}`;
  const template = path.replace(PARAMETER, (_, express?: string, kind?: string, flask?: string) =>
    kind === "path" ? `{${flask}=**}` : `{${express ?? flask}}`,
  );
  return template === path ? undefined : `"${path}" matches only itself; for a variable, write ${template}`;
}

/** For a template with plugins, whose author may expect them on all that is below it, as with a prefix. */
export function adviceOnFinalSlash(template: string): string | undefined {
  return template.endsWith("/") && !template.includes("**")
    ? `a template is no prefix, so these plugins miss the paths below it; to take those too, write ${template}**`
    : undefined;
}

/** For a route's `method` that is neither a template nor a pattern. */
export function adviceOnPath(path: string): string | undefined {
  if (!path.startsWith("/")) return `no HTTP request can match "${path}"; ${fixForStart(path)}`;
  if (PATTERN_SYNTAX.test(path)) return `"${path}" matches only itself; set is_regexp: true if it is a pattern`;
  if (/\?[\w-]+=/.test(path)) return "a path is matched without its query; compare the parameter under rule";
  if (/[*?]/.test(path)) return '"*" and "?" match only themselves here; a path that ends in "/" is a prefix';
  if (/,\s+\//.test(path)) return `"${path}" is one path; write a route for each, or list prefixes under match.paths`;
  if (/#|\s$/.test(path)) return `"${path}" has a "#" or a final space, which callers do not send; remove it`;
  return adviceOnParameters(path);
}

/** For an item of `match.paths`. */
export function adviceOnPrefix(prefix: string): string | undefined {
  if (prefix !== "" && !prefix.startsWith("/"))
    return `no HTTP request can match "${prefix}"; start it with "/", or put a pattern under regex_paths`;
  return /[*{]/.test(prefix) || PATTERN_SYNTAX.test(prefix) || adviceOnParameters(prefix)
    ? `"${prefix}" is a plain prefix; put a pattern under regex_paths, or a template under method`
    : undefined;
}

export function adviceOnRewrite(rewrite: string): string | undefined {
  return /\$\d|\\\d|\{\w+\}/.test(rewrite)
    ? `"${rewrite}" is sent as it stands, with nothing filled in; to keep the rest of the path, end it in "/" and set strip_path`
    : undefined;
}

function fixForStart(path: string): string {
  if (/^[A-Z]+$/.test(path) || /^(get|put|post|patch|delete)$/i.test(path))
    return "method is the path, and verbs go in http_method";
  const [, verb, afterVerb] = /^([A-Za-z]+) +(\/\S*)$/.exec(path) ?? [];
  if (verb !== undefined) return `write method: ${afterVerb} and http_method: ${verb.toUpperCase()}`;
  const [, host, afterHost] = /^https?:\/\/([^/]+)(.*)$/i.exec(path) ?? [];
  if (host !== undefined) return `write method: ${afterHost || "/"} and host: ${host}`;
  return 'start it with "/", or set is_regexp if it is a pattern';
}
