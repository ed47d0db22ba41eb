import type { MessageTable } from "../../../codecs/formats/index.ts";

/** The parameters that Google's client libraries add to any request. They are no fields, unless a field has their name. */

/** `callback` is not among them, since its caller would run our JSON as a script. */
const NAMES: RegExp =
  /^(?:\$?(?:alt|fields|prettyPrint|key|trace)|\$(?:\.xgafv|apiFormat|apiVersion|unique|outputDefaults|userProject)|access_token|oauth_token|api_key|quotaUser|userIp|pp|uploadType|upload_protocol)$/;
/** After the format may come options, such as `;enum-encoding=int`. */
const FORMATS: RegExp = /^(?:json|proto|media|sse)(?:;|$)/;
const ASKS_FOR_PROTOBUF: RegExp = /(?:^|&)(\$|%24)?alt=proto(?:$|[&;%])/;
const ASKS_FOR_ENUM_NUMBERS: RegExp = /(?:^|&)(\$|%24)?alt=json(?:;|%3[Bb])enum-encoding(?:=|%3[Dd])int(?:$|[&;%])/;

export function isSystemParameter(name: string, value: string, request: MessageTable): boolean {
  return NAMES.test(name) && !hasField(request, name) && (!name.endsWith("alt") || FORMATS.test(value));
}

export function asksForProtobuf(query: string, request: MessageTable): boolean {
  return isAlt(ASKS_FOR_PROTOBUF.exec(query), request);
}

export function asksForEnumNumbers(query: string, request: MessageTable): boolean {
  return isAlt(ASKS_FOR_ENUM_NUMBERS.exec(query), request);
}

/** The match's first group is the `$`, without which the parameter may be a field. */
function isAlt(match: RegExpExecArray | null, request: MessageTable): boolean {
  return match !== null && (match[1] !== undefined || !hasField(request, "alt"));
}

/** In any letter case, as parameters name fields. */
function hasField({ fields }: MessageTable, name: string): boolean {
  const lower = name.toLowerCase();
  return fields.some((field) => field.name.toLowerCase() === lower || field.jsonName.toLowerCase() === lower);
}
