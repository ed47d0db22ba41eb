// A schema with something hidden in every kind of place. Each hidden name, and each hidden value, has "secret" in it.
import { fromBinary, fromJson, toBinary, toJson } from "@bufbuild/protobuf";
import { dataPath } from "./files.ts";
import { load } from "./schema.ts";

export const HIDING_PROTOS = dataPath("hiding");
export const HIDDEN_FIELDS = [
  ...["owner", "alone", "code", "audits"].map((name) => `h.Note.secret_${name}`),
  "h.Legacy.Part.secret_serial",
  "h.secret_tag",
  "h.Checked.secret_token",
];
export const HIDING = { proto: { paths: [HIDING_PROTOS] }, expose: true, hidden_fields: HIDDEN_FIELDS };

const { registry } = load(HIDING_PROTOS);
export const encode = (json, type = "h.Note") =>
  Buffer.from(toBinary(registry.getMessage(type), fromJson(registry.getMessage(type), json, { registry })));
export const decode = (bytes, type = "h.Note") =>
  toJson(registry.getMessage(type), fromBinary(registry.getMessage(type), bytes), {
    registry,
    useProtoFieldName: true,
  });

export const NOTE_URL = "type.googleapis.com/h.Note";

function noteWith(secrets) {
  const only = (members) => (secrets ? members : {});
  const leaf = (id) => ({ id, ...only({ secret_owner: "secret", secret_code: 7 }) });
  const legacy = { part: { name: "p", ...only({ secret_serial: "secret" }) }, ...only({ "[h.secret_tag]": "secret" }) };
  return {
    id: "1",
    text: "t".repeat(200),
    children: [leaf("2"), { id: "3", children: [leaf("4")] }],
    by_name: { a: leaf("5") },
    quoted: leaf("6"),
    extra: { "@type": "type.googleapis.com/google.protobuf.Any", value: { "@type": NOTE_URL, ...leaf("7") } },
    legacy: { ...legacy, "[h.older]": legacy },
    ...only({ secret_owner: "secret", secret_alone: "secret", secret_audits: { a: { reviewer: "secret" } } }),
  };
}

export const [FULL_NOTE, VISIBLE_NOTE] = [noteWith(true), noteWith(false)];
