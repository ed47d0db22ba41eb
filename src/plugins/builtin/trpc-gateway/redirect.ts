import type { Matcher } from "re2js";
import { z } from "zod";
import { messageOf } from "../../../../codecs/core/index.ts";
import { percentEncode } from "../../../../codecs/util/index.ts";
import type { Plugin, PluginCall, PluginSetup } from "../../../api/plugin.ts";
import { flag } from "../../../config/fields.ts";
import { keyOf } from "../../../router/path-key.ts";
import { re2 } from "../../../router/pattern.ts";
import { define } from "./define.ts";
import { statusOr, textOr, texts } from "./props.ts";

/** Gives the empty string for a call that goes on. */
type Locate = (call: PluginCall) => string;

/** Go's: `$1`, `$name`, `${name}` and `$$`. */
const PLACEHOLDER: RegExp = /\$(?:\$|(\w+)|\{(\w+)\})/g;
/** A path's key has only the escapes that may not be decoded, so `%` stays. */
const UNSAFE_IN_PATH: RegExp = /[^\w!$&'()*+,./:;=@~%-]+/g;

export const redirect: Plugin = define({
  name: "redirect",
  props: z.object({
    http_to_https: flag.default(false),
    uri: textOr(""),
    regex_uri: texts,
    ret_code: statusOr(302),
    append_query_string: flag.default(false),
  }),
  create({ http_to_https, uri, regex_uri, ret_code, append_query_string }, setup) {
    const modes = [http_to_https, uri !== "", regex_uri.length > 0].filter(Boolean).length;
    if (modes > 1) setup.fail("give only one of http_to_https, uri and regex_uri");
    if (modes === 0) setup.warn("the plugin does nothing without one of http_to_https, uri and regex_uri");
    const locate: Locate = http_to_https ? overTls : regex_uri.length > 0 ? byPattern(regex_uri, setup) : () => uri;
    return {
      before(call) {
        const target = locate(call);
        if (target === "") return undefined;
        const query = append_query_string ? escaped(call.query, /[^!-~]+/g, "latin1") : "";
        const location = query === "" ? target : `${target}${target.includes("?") ? "&" : "?"}${query}`;
        return { status: ret_code, headers: { location: escaped(location, /[^!-~]+/g) } };
      },
    };
  },
});

function overTls({ secure, host, path }: PluginCall): string {
  return secure ? "" : `https://${escaped(host, /[^\w.:[\]-]+/g, "latin1")}${path}`;
}

function byPattern(pair: readonly string[], setup: PluginSetup): Locate {
  const [source, template] = pair;
  if (pair.length !== 2 || !source || !template)
    return setup.fail('regex_uri is a pattern and a template, such as ["^/old/(.*)", "/new/$1"]', "regex_uri");
  try {
    const pattern = re2().RE2JS.compile(source);
    const groups = new Map<string, number>(Object.entries(pattern.namedGroups()));
    for (let group = 0; group <= pattern.groupCount(); group++) groups.set(String(group), group);
    return ({ path }) => {
      const key = keyOf(path);
      const matcher = pattern.matcher(key);
      if (!matcher.find()) return "";
      if (!template.includes("$")) return template;
      const target = replaceAll(key, matcher, template, groups);
      // Or `/old/other.example`, under `^/old(.*)` and `/$1`, would lead to that other site.
      return template.startsWith("//") ? target : target.replace(/^\/+/, "/");
    };
  } catch (thrown) {
    return setup.fail(`${messageOf(thrown)}; patterns are in Go's (RE2) syntax`, "regex_uri", 0);
  }
}

/** Takes a matcher that stands at its first match. */
function replaceAll(key: string, matcher: Matcher, template: string, groups: ReadonlyMap<string, number>): string {
  const fill = (_: string, bare?: string, braced?: string): string => {
    const name = bare ?? braced;
    if (name === undefined) return "$";
    const group = groups.get(name);
    return group === undefined ? "" : escaped(matcher.group(group) ?? "", UNSAFE_IN_PATH);
  };
  let target = "";
  let copied = 0;
  do {
    // Go passes over an empty match that touches the one before.
    if (matcher.end() === copied && copied > 0) continue;
    target += escaped(key.slice(copied, matcher.start()), UNSAFE_IN_PATH) + template.replace(PLACEHOLDER, fill);
    copied = matcher.end();
  } while (matcher.find());
  return target + escaped(key.slice(copied), UNSAFE_IN_PATH);
}

function escaped(text: string, unsafe: RegExp, encoding: BufferEncoding = "utf8"): string {
  return text.replace(unsafe, (run) => percentEncode(Buffer.from(run, encoding)));
}
